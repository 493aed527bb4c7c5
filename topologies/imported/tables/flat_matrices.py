"""Reads traffic matrices that are numbers only: a whole matrix on each line, or a line for each row of a matrix."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, permutations, product

import numpy as np

from netloop.topologies import limits
from netloop.topologies.errors import InputError, counted
from netloop.topologies.imported.context import TRAFFIC_UNIT, ImportContext
from netloop.topologies.imported.matrices import Matrix
from netloop.topologies.imported.quantities import is_missing
from netloop.topologies.imported.tables.cell_numbers import CellNumbers
from netloop.topologies.imported.tables.rate_cells import rates_bps
from netloop.topologies.imported.tables.rows import Row, RowSource
from netloop.topologies.notes import Notes

_NODES_SHOWN = 5


def find_numbers_only(sources: Sequence[RowSource]) -> RowSource | None:
    """Returns the source that splits the first row into the most numbers, if any splits it into nothing else."""
    widths = {}
    for source in sources:
        with suppress(InputError):  # the text is not CSV with this separator
            for row in islice(_rows(source), 1):
                # The header of a matrix whose nodes are numbered starts with an empty cell.
                if len(row.cells) > 1 and row.cells[0] and all(map(_is_number, row.cells)):
                    widths[source] = len(row.cells)
    return max(widths, key=widths.__getitem__, default=None)


def _is_number(cell: str) -> bool:
    try:
        float(re.sub(r"[.,'’]|\s(?=\d{3}\b)", "", cell))
    except ValueError:
        return is_missing(cell)
    return True


def _rows(source: RowSource) -> Iterator[Row]:
    for line, cells in source.rows():
        if not cells[0].startswith(("#", "%", "sep=")):
            yield Row(line, cells if cells[-1] else cells[:-1])


def without_numbered_header(source: RowSource, node_count: int, notes: Notes) -> RowSource:
    """Leaves out a first row that only numbers the columns from 0, as pandas writes it."""
    first, *others = islice(_rows(source), 2)
    if not others or first.cells != [str(column) for column in range(len(first.cells))]:
        return source
    if len(first.cells) == node_count and sum(1 for _ in _rows(source)) % node_count != 1:
        return source
    notes.assume(f"that line {first.line} only numbers the columns")
    return source._replace(rows=lambda: islice(_rows(source), 1, None))


def _place(line: int, index: int) -> str:
    return f"line {line}, number {index + 1}"


def fits(source: RowSource, node_count: int) -> bool:
    """Returns whether each line is as long as a whole matrix, with or without its diagonal, or as one of its rows."""
    width = len(next(_rows(source)).cells)
    if width != node_count:
        return width in (node_count**2, node_count * (node_count - 1))
    rows = [row.cells for row in _rows(source)]
    if len(rows) % node_count:
        return False
    # Three numbers a line could also be a list of from, to and rate. A zero diagonal shows that they are not.
    diagonal = (cells[index % 3] for index, cells in enumerate(rows) if len(cells) == 3)
    return width != 3 or not any(re.search("[1-9]", cell) for cell in diagonal)


def misfit(source: RowSource, node_count: int) -> InputError:
    """Returns the error for numbers that `fits` turned down."""
    first = next(_rows(source))
    return InputError(
        f"this line has {len(first.cells):,} numbers, but the network has {node_count:,} nodes. Give {node_count**2:,} "
        f"numbers a line, or {node_count:,} lines of {node_count:,} for each matrix.",
        f"line {first.line}",
    )


def read_flat_matrices(source: RowSource, nodes: Sequence[str], context: ImportContext) -> list[Matrix]:
    """Returns the matrices in order, from a source that `fits` the nodes. Raises InputError."""
    count = len(nodes)
    width = len(next(_rows(source)).cells)
    unit = context.unit(TRAFFIC_UNIT)
    if not unit:
        raise InputError(f'its numbers have no unit. Set {TRAFFIC_UNIT}, as in "Mbps", or "8bps" for a scale.')
    numbers = CellNumbers((cell for row in _rows(source) for cell in row.cells), source.separator, context.notes)
    matrices: list[Matrix] = []
    for index, row in enumerate(_rows(source)):
        if len(row.cells) != width:
            problem = f"this line has {counted(len(row.cells), 'number')}, and the first has {width:,}. Correct it."
            raise InputError(problem, f"line {row.line}")
        if width == count:
            pairs: Iterator[tuple[str, ...]] = product([nodes[index % count]], nodes)
        else:
            pairs = product(nodes, nodes) if width == count**2 else permutations(nodes, 2)
        if width != count or index % count == 0:
            matrices.append({})
        cells = ["0" if is_missing(cell) else cell for cell in row.cells]
        if cells != row.cells:
            context.notes.assume("no traffic where a matrix has no value")
        rates = rates_bps(cells, unit, numbers, context, partial(_place, row.line))
        limits.DEMANDS.check(len(matrices[-1]) + int(np.count_nonzero(rates)))
        matrices[-1] |= {(ends[0], ends[1]): rate for ends, rate in zip(pairs, rates.tolist(), strict=True) if rate}
    order = ", ".join(nodes[:_NODES_SHOWN]) + (", …" if count > _NODES_SHOWN else "")
    context.notes.assume(f"a row of each matrix for each source, with the nodes in the order {order}")
    return matrices
