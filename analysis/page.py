"""Writes a report as one HTML file that opens offline, and its figures as separate image files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from urllib.parse import quote

from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Figure
from netloop.analysis.charts.event_marks import EventLabels
from netloop.analysis.charts.svg import svg_element
from netloop.analysis.drawing import Drawer, Width
from netloop.analysis.folder import write_atomically
from netloop.topologies.scenario import Scenario

_MAX_UNWRAPPED_CHARACTERS = 20
_MAX_PLAIN_ROWS = 16  # a longer table can be collapsed, and starts so unless it is a headline table
_MAX_OPEN_ROWS = 40  # a longer headline table starts collapsed too, as it would push the figures off the screen
_MAX_ROWS = 2000


@dataclass(frozen=True)
class Notice:
    """A highlighted paragraph. A warning is orange, and any other notice is blue."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class FileLinks:
    """A paragraph of links to files, by their paths from the folder that holds the report."""

    introduction: str
    paths: Sequence[str]


Part = Notice | FileLinks | Table | Figure


@dataclass(frozen=True)
class Page:
    """A report: a title, followed by notices, tables and figures in the order given."""

    title: str
    parts: Sequence[Part]
    scenario: Scenario | None = None  # supplies the network for load maps, and the events to mark on time axes
    events: EventLabels | None = None  # the events to mark, on a page that has no one scenario

    def html(self) -> str:
        """Returns the whole document, with its style sheet and figures inline. Empty tables and lists are left out."""
        title = escape(self.title)
        style = Path(__file__).with_suffix(".css").read_text()
        head = [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{title}</title><style>{style}</style></head>",
            f"<body><h1>{title}</h1>",
        ]
        return "\n".join([*head, *map(self._part_html, self.parts), "</body></html>\n"])

    def write_figures(self, folder: Path, file_format: str, width: Width = "screen") -> list[Path]:
        """Writes each figure to a file named after its number and title, such as `01-cost.png`. Returns the paths."""
        folder.mkdir(exist_ok=True)
        figures = [part for part in self.parts if isinstance(part, Figure)]
        files = []
        for number, figure in enumerate(figures, start=1):
            stem = re.sub(r"[^0-9a-z]+", "-", figure.title.lower()).strip("-")[:60]
            file = folder / f"{number:02}-{stem}.{file_format}"
            write_atomically(file, self._drawer.image(figure, file_format, width))
            files.append(file)
        return files

    @cached_property
    def _drawer(self) -> Drawer:
        return Drawer(self.scenario, self.events)

    def _part_html(self, part: Part) -> str:
        if isinstance(part, Notice):
            return _notice_html(part)
        if isinstance(part, FileLinks):
            return _links_html(part)
        if isinstance(part, Table):
            return _table_html(part)
        return _figure_html(part, self._drawer)


def assumptions_table(assumed: Sequence[str]) -> Table:
    """Returns the table of what a scenario left open."""
    return Table("What the scenario left open", ("assumed",), [(assumption,) for assumption in assumed])


def _notice_html(notice: Notice) -> str:
    classes = "verdict warning" if notice.warning else "verdict"
    return f'<p class="{classes}">{escape(notice.text)}</p>'


def _links_html(links: FileLinks) -> str:
    if not links.paths:
        return ""
    anchors = ", ".join(f'<a href="{quote(path)}">{escape(path)}</a>' for path in links.paths)
    return f"<p>{escape(links.introduction)} {anchors}.</p>"


def _table_html(table: Table) -> str:
    if not table.rows:
        return ""
    rows = [_row_html("th", table.header), *(_row_html("td", row) for row in table.rows[:_MAX_ROWS])]
    html = '<div class="scroll"><table>' + "\n".join(rows) + "</table></div>"
    count = len(table.rows)
    if count > _MAX_PLAIN_ROWS:
        label = f"{count:,} rows"
        if count > _MAX_ROWS:
            label = f"The first {_MAX_ROWS:,} of {label}. The data of the rest are in summary.json or netloop export."
        start_tag = "<details open>" if table.headline and count <= _MAX_OPEN_ROWS else "<details>"
        html = f"{start_tag}<summary>{label}</summary>{html}</details>"
    return f"<h2>{escape(table.title)}</h2>{html}"


def _row_html(cell_tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(_cell_html(cell_tag, cell) for cell in cells) + "</tr>"


def _cell_html(tag: str, text: str) -> str:
    """Lets a long text wrap, so that it does not push the numbers beside it out of the window."""
    attributes = ' class="long"' if len(text) > _MAX_UNWRAPPED_CHARACTERS else ""
    return f"<{tag}{attributes}>{escape(text)}</{tag}>"


def _figure_html(figure: Figure, drawer: Drawer) -> str:
    svg = svg_element(drawer.drawn(figure), figure.title)
    return f"<h2>{escape(figure.title)}</h2><figure><figcaption>{escape(figure.caption)}</figcaption>{svg}</figure>"
