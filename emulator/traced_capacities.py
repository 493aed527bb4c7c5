"""Drives the links whose capacity follows a trace. Each step changes the link model, and is no event of the run."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import dropwhile

from netloop.emulator.clock.loop import Call, EmulatedLoop
from netloop.emulator.links.interface import LinkModel
from netloop.emulator.port import LoadSlot
from netloop.topologies.network_state import NetworkState
from netloop.topologies.scenario import Scenario

# Both link models divide by the capacity, so a capacity of 0 becomes one that sends this share of the buffer, or at
# most this part of one packet, in the whole step. With less, the queued packets' 32-bit delays would lose their digits.
_STALLED_BUFFER_SHARE = 1e-5
_MAX_STALLED_PACKETS = 0.1
_MAX_STALLED_SHARE_OF_MEAN = 1e-3


class TracedCapacities:
    """Sets the capacity of each traced link of this process as time passes, in the model and the network state."""

    def __init__(
        self,
        scenario: Scenario,
        nodes: Collection[str],
        loop: EmulatedLoop,
        model: LinkModel,
        network_state: NetworkState,
        load_slots: Mapping[int, LoadSlot],
    ) -> None:
        self._scenario = scenario
        self._loop = loop
        self._model = model
        self._network_state = network_state
        self._load_slots = load_slots
        self._own_links = {
            number for number in scenario.capacity_traces if scenario.network.links[number].source in nodes
        }
        self._timers: dict[int, Call] = {}  # of each link's next step

    def restart(self, number: int) -> bool:
        """Gives the model a link as the network's state has it, but with its trace's capacity of this moment.

        Returns False, and leaves the model as it is, if the link is another process's, or follows no trace now.
        """
        if timer := self._timers.pop(number, None):
            timer.cancel()
        trace = self._network_state.capacity_traces.get(number)
        if trace is None or number not in self._own_links:
            return False
        now = self._loop.now
        steps = dropwhile(lambda step: step[1] <= now, trace.steps_from(now))
        self._apply_next(number, steps, self._network_state.links[number].buffer)
        return True

    def _step(self, number: int, steps: Iterator[tuple[float, float]]) -> None:
        self._apply_next(number, steps, self._model.counters(number).buffer)  # an agent may have resized the buffer

    def _apply_next(self, number: int, steps: Iterator[tuple[float, float]], buffer: int) -> None:
        """Applies the next capacity, and schedules the one after it."""
        capacity_bps, until_s = next(steps)
        links = self._network_state.links
        link = replace(links[number], capacity_bps=capacity_bps or self._stalled_bps(number, buffer, until_s))
        links[number] = link
        if buffer != link.buffer:
            link = replace(link, buffer=buffer)
        if not capacity_bps and self._scenario.traffic.model == "flow":
            link = replace(link, up=False)  # it has no queue in which packets could wait
        self._model.set_link(number, link)
        self._load_slots[number].link_changed()
        if until_s < math.inf:
            self._timers[number] = self._loop.at(until_s, self._step, number, steps)

    def _stalled_bps(self, number: int, buffer: int, until_s: float) -> float:
        """Returns the capacity that stands for 0 from now until `until_s`."""
        network = self._scenario.network
        bits = min(_STALLED_BUFFER_SHARE * buffer, _MAX_STALLED_PACKETS) * network.packet_bits
        length_s = min(until_s - self._loop.now, self._scenario.duration_s)
        highest_bps = _MAX_STALLED_SHARE_OF_MEAN * network.links[number].capacity_bps
        return min(bits / length_s, highest_bps) if length_s > 0 else highest_bps
