"""Loads the files that links name as their `capacity_trace` into the scenario, which then needs them no more."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from netloop.topologies.capacity_trace import CapacityTrace
from netloop.topologies.errors import InputError, counted, errors_at, errors_in_file, quoted
from netloop.topologies.imported.mahimahi import is_mahimahi, read_mahimahi
from netloop.topologies.notes import Notes
from netloop.topologies.packed_numbers import PackedNumbers
from netloop.topologies.scenario import Scenario
from netloop.topologies.text import read_text
from netloop.topologies.topology_table import Topology
from netloop.topologies.units import Rate


def with_capacity_traces(
    scenario: Scenario, is_set: Callable[[str], bool], locate: Callable[[str, str], Path], notes: Notes
) -> Scenario:
    """Returns the scenario with the content of each file that it names in `topology.traces`, and nothing else there.

    A file is not read if the scenario holds it already, unless a setting names it. `is_set` says whether a setting
    gave a dotted key. `locate` takes the key that names a file and the name, and returns the file's path.
    """
    topology = scenario.topology
    held = {trace.file: trace for trace in topology.traces or ()}
    places_by_name: dict[str, list[str]] = {}
    for place, name in _named_files(topology).items():
        places_by_name.setdefault(name, []).append(place)
    traces = []
    for name, places in places_by_name.items():
        set_places = list(filter(is_set, places))
        if name in held and not set_places:
            traces.append(held[name])
            continue
        place = (set_places or places)[0]
        with errors_at(place):
            traces.append(_read(locate(place, name), name, scenario, notes))
        mean = Rate().write(float(f"{traces[-1].mean_bps:.4g}"))
        notes.assume(f"{mean}, the mean of {quoted(name)}, as the capacity that buffers and agents go by")
    return replace(scenario, topology=replace(topology, traces=tuple(traces) or None))


def note_replaced_capacities(topology: Topology, notes: Notes) -> None:
    """Notes the links that have both a capacity and a trace, of which only the trace counts."""
    if count := sum(bool(link.capacity_bps and topology.trace_of(link)) for link in topology.links):
        notes.assume(f"capacity_trace in place of the stated capacity of {counted(count, 'link')}")


def _named_files(topology: Topology) -> dict[str, str]:
    """Returns the name that each `capacity_trace` gives, by its place."""
    names = {
        f"topology.links[{number}].capacity_trace": link.capacity_trace for number, link in enumerate(topology.links)
    }
    names["topology.capacity_trace"] = topology.capacity_trace
    return {place: name for place, name in names.items() if name}


def _read(file: Path, name: str, scenario: Scenario, notes: Notes) -> CapacityTrace:
    """Reads a Mahimahi trace, or else a table of times and rates."""
    try:
        text = read_text(file)
    except InputError:  # it may be a workbook, or in another encoding. If not, the reader of tables says what is wrong.
        text = ""
    if is_mahimahi(text):
        with errors_in_file(file):
            return read_mahimahi(text, name)
    from netloop.topologies.imported.files import read_trace  # only here, so that node processes never load it

    packed = read_trace(file, scenario.topology.encoding, notes, "topology.encoding").packed()
    trace = packed.trace(8 * scenario.traffic.packet_size_bytes)
    if first_s := trace.times_s.array[0]:
        notes.assume(f"the first capacity in {quoted(name)} also before its first time, {first_s:g} s")
    times_s = PackedNumbers.of(np.append(0.0, trace.times_s.array[1:]))
    return CapacityTrace(file=name, times_s=times_s, rates_bps=trace.rates_bps)
