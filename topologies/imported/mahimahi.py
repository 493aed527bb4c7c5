"""Reads a link trace of Mahimahi (Netravali et al., USENIX ATC 2015).

Each line is a millisecond at which one packet of 1,500 bytes may leave. A time comes once for each packet. After its
last time, the trace starts again.
"""

import re

import numpy as np

from netloop.topologies import limits
from netloop.topologies.capacity_trace import CapacityTrace
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.packed_numbers import PackedNumbers

_PACKET_BITS = 8 * 1500

_STARTS_WITH_LONE_NUMBER = re.compile(r"\s*+[-+]?[0-9.]++[ \t]*+$", re.MULTILINE)
_WRONG_LINE = re.compile(r"^(?![ \t]*+[0-9]{0,15}+[ \t]*+$).*", re.MULTILINE)
_TIME = re.compile(r"[0-9]+")


def is_mahimahi(text: str) -> bool:
    """Returns whether the first line holds one number and nothing else, as no table of times and rates does."""
    return bool(_STARTS_WITH_LONE_NUMBER.match(text))


def read_mahimahi(text: str, name: str) -> CapacityTrace:
    """Returns the capacity that a trace gives. Raises InputError, with the line as its place, if it is not valid.

    The packets of each time are spread over the gap since the time before, so they have left just when the trace says.
    """
    if wrong := _WRONG_LINE.search(text):
        problem = f"{quoted(wrong[0])} is not a whole number of milliseconds, as each line of a Mahimahi trace is"
        raise InputError(f"{problem}. Correct it, or give a CSV file of time and capacity.", _line_at(text, wrong))
    limits.TRACE_ROWS.check(text.strip().count("\n") + 1)
    times_ms = np.fromstring(text, np.int64, sep=" ")
    if len(falls := np.flatnonzero(np.diff(times_ms) < 0)):
        fallen = next(time for number, time in enumerate(_TIME.finditer(text)) if number > falls[0])
        problem = "this time is before the last one, and a Mahimahi trace's times never fall"
        raise InputError(f"{problem}. Sort them, or give a CSV file of time and capacity.", _line_at(text, fallen))
    length_ms = int(times_ms[-1])
    if not length_ms:
        raise InputError("this Mahimahi trace ends at 0 ms, so it cannot repeat. Add a later time.")

    # Time 0 of one round is the last time of the round before.
    ends_ms, packets = np.unique(np.where(times_ms > 0, times_ms, length_ms), return_counts=True)
    starts_ms = np.append(0, ends_ms[:-1])
    rates_bps = packets * _PACKET_BITS * 1000 / (ends_ms - starts_ms)
    changes = np.diff(rates_bps, prepend=0) != 0
    return CapacityTrace(
        file=name,
        times_s=PackedNumbers.of(starts_ms[changes] / 1000),
        rates_bps=PackedNumbers.of(rates_bps[changes]),
        repeat_s=length_ms / 1000,
    )


def _line_at(text: str, match: re.Match[str]) -> str:
    line = text.count("\n", 0, match.start()) + 1
    return f"line {line}"
