"""The size of a scenario as netloop stores it, for a run folder, a sweep or a worker.

A stored scenario lists every path, and holds every imported matrix and trace, so it needs no other file. It can be
much larger than anything that the user wrote. So it has a limit of its own, which holds for both writing and reading.
"""

import re
from contextlib import suppress
from pathlib import Path

from netloop.topologies.errors import InputError
from netloop.topologies.scenario import Scenario
from netloop.topologies.text import read_text

MAX_STORED_BYTES = 512 * 2**20
_MAX_PATH_BYTES = 200_000  # a path's names are the subject of its records, which must fit in a message

_STORED_START = re.compile(rb'format = \d+\nname = ".*"\nduration = ".*"\nseed = \d+\n')
_START_BYTES = 10_000


def check_storable(scenario: Scenario) -> None:
    """Raises InputError if the names in the scenario's paths are too long to store, or one path's to record."""
    name_bytes = {node: len(f'"{node}", '.encode()) for node in scenario.topology.nodes}
    total_bytes = 0
    for number, demand in enumerate(scenario.demands):
        for path in demand.paths:
            path_bytes = sum(map(name_bytes.__getitem__, path))
            if path_bytes > _MAX_PATH_BYTES:
                problem = f"the names along one of its paths take more than the limit of {_MAX_PATH_BYTES // 1000} kB"
                raise InputError(f"{problem}. Use shorter names.", f"demands[{number}]")
            total_bytes += path_bytes
    check_stored_size(total_bytes)


def read_scenario_text(file: Path) -> str:
    """Returns the text of a scenario file. One that starts as a stored scenario does may be as large as those are."""
    with suppress(OSError, UnicodeDecodeError):  # `read_text` then says what is wrong
        if file.is_file():
            with file.open("rb") as binary_file:
                if _STORED_START.match(binary_file.read(_START_BYTES)):
                    check_stored_size(file.stat().st_size, str(file))
                    return file.read_text(encoding="utf-8")
    return read_text(file)


def check_stored_size(size_bytes: int, place: str = "") -> None:
    """Raises InputError at `place` if a stored scenario of this size is past the limit."""
    if size_bytes > MAX_STORED_BYTES:
        raise InputError(
            f"with its paths, matrices and traces, the scenario is larger than the limit of "
            f"{MAX_STORED_BYTES // 2**20} MB. Use shorter names, or fewer demands, paths or rows.",
            place,
        )
