"""Tables as plain text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from netloop.agents.scoring.evaluator import Table


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """The first `left` columns are flush left, and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(widths[n]) if n < left else cell.rjust(widths[n]) for n, cell in enumerate(row)).rstrip()
        for row in rows
    ]


def table_text(table: "Table", most_rows: int = 100) -> str:
    lines = aligned([table.header, *table.rows[:most_rows]])
    if len(table.rows) > most_rows:
        lines.append(f"and {len(table.rows) - most_rows:,} more, which --json gives")
    return "\n  ".join([table.title, *lines])
