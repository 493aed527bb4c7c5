"""Formats tables as plain text for the terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from netloop.agents.scoring.evaluator import Table


def aligned_lines(rows: Sequence[Sequence[str]], left_columns: int = 1) -> list[str]:
    """Returns a line for each row. The first `left_columns` columns are aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.ljust(widths[column]) if column < left_columns else cell.rjust(widths[column])
            for column, cell in enumerate(row)
        ]
        lines.append("  ".join(cells).rstrip())
    return lines


def table_text(table: "Table", max_rows: int = 100) -> str:
    """Returns a table's title with its rows indented below it. Rows beyond `max_rows` are only counted."""
    lines = aligned_lines([table.header, *table.rows[:max_rows]])
    if len(table.rows) > max_rows:
        lines.append(f"and {len(table.rows) - max_rows:,} more, which --json gives")
    return "\n  ".join([table.title, *lines])
