"""Reads the demands of `traffic.file`, which may name a series of files."""

import re
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from netloop.topologies.errors import InputError, counted, quoted
from netloop.topologies.imported.context import ImportContext
from netloop.topologies.imported.files import read_demands
from netloop.topologies.imported.matrices import Matrices
from netloop.topologies.imported.node_names import NodeNames
from netloop.topologies.notes import Notes
from netloop.topologies.traffic_tables import Traffic

_SET_INTERVAL = 'Say how long each holds, as with traffic.interval = "5min".'


def read_series(pattern: Path, traffic: Traffic, names: NodeNames, context: ImportContext) -> Matrices:
    """Returns the matrices in one file, or in all that match a `*`.

    Each file, and each matrix that has no time, starts `traffic.interval` after the one before.
    """
    paths = _matching_files(pattern)
    if len(paths) > 1 and not traffic.interval_s:
        raise InputError(f"{len(paths):,} files match. {_SET_INTERVAL}")
    interval_s = traffic.interval_s or 0.0
    _warn_of_gaps(paths, context.notes)
    series: Matrices = {}
    intervals = 0
    for path in paths:
        matrices = read_demands(path, traffic.encoding, names, context)
        start_s = intervals * interval_s
        if series and start_s <= next(reversed(series)):
            raise InputError("it would start before the previous file ends. Set a longer traffic.interval.", str(path))
        if isinstance(matrices, list):
            if len(matrices) > 1 and not interval_s:
                raise InputError(f"it has {len(matrices):,} matrices. {_SET_INTERVAL}", str(path))
            series |= {(intervals + number) * interval_s: matrix for number, matrix in enumerate(matrices)}
            intervals += len(matrices)
        else:
            # A file with no demands is still a matrix, in which nothing is sent.
            series |= {start_s + at_s: matrix for at_s, matrix in (matrices or {0.0: {}}).items()}
            intervals += 1
    if interval_s and intervals == 1:
        context.notes.warn("traffic.interval is unused: it is for several files, or for matrices that have no times")
    return series


def _warn_of_gaps(paths: list[Path], notes: Notes) -> None:
    """Warns if the files are named after times that are not evenly spaced, as where a measurement is missing."""
    moments = []
    for path in paths:
        stamp = re.search(r"(?:19|20)\d\d(?:[-_T]?\d\d){4}", path.name)
        try:
            moments.append(datetime.strptime(re.sub(r"\D", "", stamp[0] if stamp else ""), "%Y%m%d%H%M"))
        except ValueError:
            return
    steps = [later - earlier for earlier, later in pairwise(moments)]
    shortest = min(steps, default=None)
    if after_gaps := [path for path, step in zip(paths[1:], steps, strict=True) if shortest and step != shortest]:
        notes.warn(
            f"the files' names show {counted(len(after_gaps), 'gap')} in time, the first before {after_gaps[0].name}. "
            "Each file still holds for one traffic.interval, so later ones come early"
        )


def _matching_files(pattern: Path) -> list[Path]:
    if pattern.exists() or "*" not in pattern.name:
        return [pattern]
    paths = sorted(pattern.parent.glob(pattern.name), key=_natural_sort_key)
    if not paths:
        raise InputError(f"no file matches {quoted(str(pattern))}. Check the path.")
    return paths


def _natural_sort_key(file: Path) -> list[str]:
    """Pads the numbers in a file's name, so that 2 sorts before 10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", file.name)]
