"""A web page on which a user watches a run and sends it events.

`server` serves the files in `page/`, and the data that `feed` reads from the run's folder. That data never comes from
the run's own processes, so watching cannot delay them. `frames` groups the records by sample, `plots` chooses what to
plot, `flights` finds the messages on the map, and `sliders` sets the range of each control.
"""
