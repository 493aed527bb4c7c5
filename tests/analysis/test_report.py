"""The HTML report of one run."""

import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import pytest

from netloop.analysis.charts.colour_scale import LOAD_COLOURS
from netloop.analysis.worst import worst_tables


class ParsedPage(HTMLParser):
    """Collects all the tags, attributes and pieces of text in a page."""

    def __init__(self, html):
        super().__init__()
        self.html = html
        self.tags = []
        self.attributes = []
        self.texts = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)


def report_of(run):
    return ParsedPage(Path(run.summary.out, "report.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def page(virtual, awkward):
    return report_of(virtual(awkward, report=True))


def test_the_report_shows_the_topology_loads_drops_and_cost(page):
    labels = {value for name, value in page.attributes if name == "aria-label"}
    assert {"Where the load is", "Link loads", "Drops", "Cost"} <= labels


def test_the_report_refers_to_nothing_outside_itself(page):
    targets = [value for name, value in page.attributes if name in ("src", "href", "xlink:href")]
    targets += re.findall(r"url\(['\"]?([^)]*)", page.html)
    assert targets
    assert [target for target in targets if not target.startswith(("#", "data:"))] == []
    assert "@import" not in page.html


def test_names_that_look_like_html_are_shown_as_text(page, awkward_names):
    assert not {"script", "b"} & set(page.tags)
    text = "".join(page.texts)
    assert [name for name in (*awkward_names, "<b>ring</b>") if name not in text] == []


@pytest.mark.parametrize("settings", [{"demands": []}, {"duration": "1ms"}], ids=["no demands", "under one period"])
def test_a_run_with_little_to_show_still_has_a_report_without_nan(virtual, diamond, settings):
    page = report_of(virtual(diamond, settings, report=True))
    assert "svg" in page.tags
    assert not re.search(r"\b(nan|inf)\b", " ".join(page.texts), re.IGNORECASE)


def test_the_report_lists_real_hosts_commands_and_links_to_their_files(command, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored/format-8/ping", tmp_path / "ping")
    assert command("report", folder)[0] == 0
    page = ParsedPage((folder / "report.html").read_text(encoding="utf-8"))
    links = [value for name, value in page.attributes if name == "href" and not value.startswith(("#", "data:"))]
    assert links == ["hosts/client.log", "hosts/client.pcap", "hosts/server.log"]
    assert {"echo 'two words' 3", "10.0.0.2"} <= set(page.texts)


@pytest.fixture(scope="module")
def large(virtual):
    """A run on a line of 1,100 nodes, whose 101 demands each have a link of their own. Only 7→8 is overloaded."""
    links = [{"from": f"n{node}", "to": f"n{node + 1}"} for node in range(1099)]
    demands = [{"from": f"n{node}", "to": f"n{node + 1}", "rate": "1Mbps"} for node in range(101)]
    demands[7]["rate"] = "20Mbps"
    nodes = [{"name": f"n{node}", "x": node % 40, "y": node // 40} for node in range(1100)]
    topology = {"capacity": "10Mbps", "delay": "1ms", "links": links, "nodes": nodes}
    scenario = {"duration": "2s", "topology": topology, "demands": demands, "protocol": {"name": "ecmp"}}
    return virtual(scenario, report=True)


def test_a_large_networks_report_begins_with_its_worst_link_and_demand(large):
    links, demands = worst_tables(large.stored_run.scorecard)
    assert "2,198 links" in links.title
    assert links.title.endswith("Overloaded at some time: 1")
    name, capacity, load, *_ = links.rows[0]
    assert (name, capacity, float(load.rstrip("%"))) == ("n7→n8", "10 Mbit/s", pytest.approx(200, rel=0.05))
    name, _, lost, _ = demands.rows[0]
    assert (name, float(lost.rstrip("%"))) == ("n7→n8", pytest.approx(50, rel=0.05))
    assert {links.title, demands.title} <= set(report_of(large).texts)


def test_a_large_networks_map_has_its_busiest_link_and_says_what_it_leaves_out(large):
    (svg,) = re.findall(r'aria-label="Where the load is".*?</svg>', report_of(large).html, re.DOTALL)
    assert "Of the 2,198 directed links" in svg
    assert svg.count(f'stroke="{LOAD_COLOURS.over}"') == 2  # once in each panel
    assert svg.count("M") < 2 * 1100 + 400  # a dot for each node in each panel, but no line for each link


def test_a_virtual_run_and_its_report_load_no_library_that_is_slow_to_import(cli):
    done = cli("run", "mci", "--runtime=virtual", "--duration=1", env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = set(re.findall(r"^import time:.*\| +(\w+)$", done.stderr, re.MULTILINE))
    assert (done.code, "numpy" in imported) == (0, True)
    assert imported & {"matplotlib", "networkx", "scipy", "pandas", "numba"} == set()
