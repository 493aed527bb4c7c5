"""The HTML report of one run."""

import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import pytest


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
