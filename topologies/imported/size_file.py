"""Loads the file that any `sizes` may name, in place of listing the points of a distribution."""

import os
from collections.abc import Callable
from pathlib import Path

from netloop.topologies import schema
from netloop.topologies.errors import InputError, errors_at, quoted, suggestion
from netloop.topologies.notes import Notes
from netloop.topologies.toml_reader import Document
from netloop.topologies.traffic_tables import Traffic
from netloop.topologies.transfer_sizes import BUILT_IN, StatedSizes, built_in_sizes


def load_sizes(document: Document, locate: Callable[[str, str], Path], notes: Notes) -> None:
    """Replaces each `sizes` that names a file with the points that the file holds.

    `locate` takes the dotted key that names a file and the name, and returns the file's path.
    """
    traffic_table = schema.as_table(document.get("traffic", {}), "traffic")
    tables = [("traffic.sizes", "traffic.sizes", traffic_table)]  # each with its dotted key and its place
    if isinstance(demands := document.get("demands"), list | tuple):
        tables += [(f"demands.{index}.sizes", f"demands[{index}].sizes", table) for index, table in enumerate(demands)]
    points_by_file: dict[Path, object] = {}
    for key, place, table in tables:
        name = table.get("sizes") if isinstance(table, dict) else None
        if not isinstance(name, str) or built_in_sizes(name):
            continue
        file = locate(key, schema.read(str, name, place))
        if file not in points_by_file:
            if not os.path.exists(file):
                fix = (
                    "For transfers of one size, write [[size, 1]]."
                    if name[0].isdecimal()
                    else suggestion(name, BUILT_IN)
                )
                raise InputError(
                    f"there is no file {quoted(str(file))}, and no built-in sizes of that name. {fix}", place
                )
            other_keys = {other: value for other, value in traffic_table.items() if other != "sizes"}
            points_by_file[file] = _points(file, schema.read(Traffic, other_keys, "traffic"), notes, place)
        table["sizes"] = points_by_file[file]


def _points(file: Path, traffic: Traffic, notes: Notes, place: str) -> object:
    from netloop.topologies.imported.files import read_sizes  # only here, as node processes read no such files

    with errors_at(place):
        sizes = read_sizes(file, traffic.encoding, traffic.packet_size_bytes, notes)
    notes.assume(f"the sizes in {file.name}, whose mean is {sizes.mean_bytes:,.0f} bytes")
    return schema.write(sizes, StatedSizes)
