"""Turns recorded chunks, which hold rows of many subjects, into one time series for each metric and subject."""

import json
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from netloop.emulator.control.message_stats import TRACE
from netloop.emulator.records import Chunk, Records, Series

Blocks = dict[tuple[str, str], bytearray]  # the joined rows of chunks, by their metric and their subjects as JSON


def subjects_json(chunk: Chunk) -> str:
    """Returns a chunk's subjects as `run.sqlite` stores them."""
    return json.dumps(chunk.subjects, ensure_ascii=False)


def records_from_chunks(chunks: Iterable[Chunk]) -> Records:
    """Returns the series in these chunks, without the message trace."""
    blocks: Blocks = defaultdict(bytearray)
    for chunk in chunks:
        if not chunk.metric.startswith(TRACE):
            blocks[chunk.metric, subjects_json(chunk)] += chunk.data
    return records_from_blocks(blocks)


def records_from_blocks(blocks: Blocks) -> Records:
    """Returns the series in these blocks. It empties `blocks` as it goes, to save memory.

    The arrays are read-only, because series that were recorded together share one array of times.
    """
    parts: dict[str, dict[str, list[Series]]] = {}
    for metric, subjects in sorted(blocks):
        names = json.loads(subjects)
        columns = np.frombuffer(blocks.pop((metric, subjects)), "<f8").reshape(-1, 1 + len(names)).T.copy()
        columns.flags.writeable = False
        for subject, values in zip(names, columns[1:], strict=True):
            parts.setdefault(metric, {}).setdefault(subject, []).append(Series(columns[0], values))
    return {metric: {subject: _joined(own) for subject, own in series.items()} for metric, series in parts.items()}


def _joined(parts: list[Series]) -> Series:
    """Merges the parts of one series into time order."""
    if len(parts) == 1 and (parts[0].times_s[:-1] <= parts[0].times_s[1:]).all():
        return parts[0]
    times_s = np.concatenate([part.times_s for part in parts])
    values = np.concatenate([part.values for part in parts])
    order = np.argsort(times_s, kind="stable")
    return Series(times_s[order], values[order])
