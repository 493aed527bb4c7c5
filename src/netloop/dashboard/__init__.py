"""A web page on which a user watches a run and sends it events.

`server` serves the page and its data, which `feed` reads from the run's folder. The page's data never comes from the
run's own processes, so watching cannot delay them. The page itself is index.html, with main.js, map.js and charts.js.
"""
