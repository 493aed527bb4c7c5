"""A report as one HTML file that opens offline, and its figures as files of their own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Figure
from netloop.analysis.drawing import draw
from netloop.analysis.folder import write_whole
from netloop.topologies.scenario import Scenario

_OPEN_ROWS = 16  # a longer table starts folded
_MOST_ROWS = 2000


@dataclass(frozen=True)
class Notice:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Page:
    title: str
    parts: Sequence[Notice | Table | Figure]
    scenario: Scenario | None = None  # gives the maps their network, and the time axes their events

    def html(self) -> str:
        title, style = escape(self.title), Path(__file__).with_suffix(".css").read_text()
        head = [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{title}</title><style>{style}</style></head>",
            f"<body><h1>{title}</h1>",
        ]
        return "\n".join([*head, *map(self._part, self.parts), "</body></html>\n"])

    def write_figures(self, folder: Path, file_format: str) -> list[Path]:
        folder.mkdir(exist_ok=True)
        files = []
        for number, figure in enumerate((part for part in self.parts if isinstance(part, Figure)), start=1):
            stem = re.sub(r"[^0-9a-z]+", "-", figure.title.lower()).strip("-")[:60]
            files.append(folder / f"{number:02}-{stem}.{file_format}")
            write_whole(files[-1], draw(figure, self.scenario, file_format))
        return files

    def _part(self, part: Notice | Table | Figure) -> str:
        if isinstance(part, Notice):
            return f'<p class="verdict{" warning" if part.warning else ""}">{escape(part.text)}</p>'
        if isinstance(part, Table):
            return _table(part)
        svg, title = draw(part, self.scenario, "svg").decode(), escape(part.title)
        head, _, rest = svg[svg.index("<svg ") :].partition("<metadata>")
        image = f'<svg role="img" aria-label="{title}"{head[4:]}{rest.partition("</metadata>")[2]}'
        return f"<h2>{title}</h2><figure><figcaption>{escape(part.caption)}</figcaption>{image}</figure>"


def _table(table: Table) -> str:
    if not table.rows:
        return ""
    head = "".join(f"<th>{escape(cell)}</th>" for cell in table.header)
    rows = "\n".join(
        f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in table.rows[:_MOST_ROWS]
    )
    html = f'<div class="scroll"><table><tr>{head}</tr>\n{rows}</table></div>'
    if (count := len(table.rows)) > _OPEN_ROWS:
        shown = f"{count:,} rows" if count <= _MOST_ROWS else f"The first {_MOST_ROWS:,} of {count:,} rows"
        html = f"<details{' open' * table.headline}><summary>{shown}</summary>{html}</details>"
    return f"<h2>{escape(table.title)}</h2>{html}"
