"""The state of one flow link, and of the streams that cross it. `model.py` defines the terms."""

from bisect import bisect_right
from dataclasses import dataclass, field
from math import inf

import numpy as np

from netloop.emulator.links.flow.mm1k import CountMoments, load_with_loss_under, loss_ratio
from netloop.emulator.links.flow.tcp_equilibrium import LinkConditions
from netloop.emulator.links.flow.totals import DemandTotals
from netloop.topologies.network import Link

MIN_RATIO_CHANGE = 1e-3  # a smaller loss ratio, or a smaller relative change of a pass ratio, is not propagated
_NEGLIGIBLE_DROPS_PPS = 1e-9
_IDLE = (0.0, 0.0, 0.0, 0.0)


@dataclass(slots=True, eq=False)
class Stream:
    """The traffic on one path."""

    links: tuple["FlowLink", ...]
    onward: float  # the share that stays on the path at each node; below 1 only for cross traffic that leaves early
    is_demand: bool
    rate_pps: float = 0.0  # at its source
    is_bursty: bool = False  # whether its pattern changes its rate
    swung_at_s: float = -inf  # when its rate last changed by much
    # The rate and this offset give the packets sent since the last sample, as rate × time + offset.
    sent_offset: float = 0.0
    total_offset: float = 0.0  # the same for the packets sent since the start


@dataclass(slots=True, eq=False)
class FlowLink:
    """One link. Only its owner keeps the load and the counts. Other processes keep what it does to their streams."""

    number: int
    node: str  # where it starts
    owned: bool
    capacity_pps: float = 0.0
    delay_s: float = 0.0
    buffer: int = 0
    up: bool = True
    random_loss: float = 0.0
    full_pps: float = 0.0  # the load that leaves the queue just its capacity, after the random loss
    lossless_pps: float = 0.0  # up to this load, the queue's loss is too small to count
    thins_above_pps: float = 0.0  # above this load, that loss is large enough to reduce the traffic downstream

    pass_ratio: float = 1.0  # as last propagated
    pass_ratio_at_s: float = 0.0
    surviving: float = 1.0  # the share of the load that is lost neither at random nor by that ratio
    next_hops: dict[Stream, int] = field(default_factory=dict)  # for each stream that goes on, its next link's index
    review_scheduled: bool = False
    prompt_ticks: set[int] = field(default_factory=set)  # the prompt reviews that are scheduled

    at_s: float = 0.0  # the time to which it has been advanced
    load_pps: float = 0.0  # at that time
    demands_pps: float = 0.0  # the demands' part of that load
    # Changes of load: when, by how much, and whether it is a demand's.
    pending_steps: list[tuple[float, float, bool]] = field(default_factory=list)
    final_load_pps: float = 0.0  # the load after all of those

    moments: CountMoments = field(default_factory=CountMoments)  # means and variances since the last reading
    totals: DemandTotals = field(default_factory=DemandTotals)  # since the last sample
    offered: int = 0
    dropped: int = 0
    random_drops: int = 0  # a part of `dropped`
    servable: float = 0.0  # the packets that its capacity could have sent since the start, up or not

    def configure(self, link: Link, packet_bits: float) -> None:
        """Takes the link's settings, and computes the loads at which its loss begins to matter."""
        self.capacity_pps = link.capacity_bps / packet_bits
        self.delay_s, self.buffer, self.up = link.delay_s, link.buffer, link.up
        self.random_loss = link.loss
        self.full_pps = self.capacity_pps / (1 - link.loss) if link.loss < 1 else inf
        if link.up:
            negligible_loss = _NEGLIGIBLE_DROPS_PPS / (1 + self.capacity_pps)
            self.lossless_pps = self.full_pps * load_with_loss_under(negligible_loss, link.buffer)
            self.thins_above_pps = self.full_pps * load_with_loss_under(MIN_RATIO_CHANGE, link.buffer)
        else:
            self.lossless_pps = self.thins_above_pps = 0.0

    def advance(self, to_s: float) -> None:
        """Applies the changes of load that are due by `to_s`, and counts the traffic until then."""
        steps = self.pending_steps
        steps.sort()
        if steps and steps[-1][0] > to_s:
            due = bisect_right(steps, (to_s, inf))
            steps, self.pending_steps = steps[:due], steps[due:]
        else:
            self.pending_steps = []
        steps.append((to_s, 0.0, False))  # closes the last interval
        self.servable += self.capacity_pps * (to_s - self.at_s)
        moments, at_s, load_pps, demands_pps = self.moments, self.at_s, self.load_pps, self.demands_pps
        for step_s, step_pps, is_demand in steps:
            if step_s > at_s:
                if load_pps > 0:
                    offered = load_pps * (step_s - at_s)
                    moments.offered += offered
                    load = load_pps / self.full_pps
                    packets = demands_pps * (step_s - at_s)
                    if load_pps > self.lossless_pps:
                        self._add_lossy(offered, packets, load)
                    elif packets > 0:
                        # This is `DemandTotals.add` for a queue that never fills. The call would cost more than it.
                        totals = self.totals
                        totals.arrived += packets
                        totals.ahead += packets * load / (1 - load)
                        if load < totals.lowest_load:
                            totals.lowest_load = load
                        if load > totals.highest_load:
                            totals.highest_load = load
                at_s = step_s
            load_pps += step_pps
            if is_demand:
                demands_pps += step_pps
        self.at_s, self.load_pps, self.demands_pps = to_s, load_pps, demands_pps

    def _add_lossy(self, offered: float, of_demands: float, load: float) -> None:
        if self.up:
            self.moments.add_drops(offered * (1 - self.random_loss), load, self.buffer)
        else:
            self.moments.dropped += offered
        if of_demands > 0:
            self.totals.add(of_demands, load, self.buffer if self.up else 0)

    def draw_counts(self, random: np.random.Generator) -> None:
        """Adds to the counts the arrivals and drops since the last reading.

        Random loss splits Poisson arrivals into two independent Poisson streams, of which the queue sees only one.
        """
        if self.random_loss and self.up:
            lost = self.moments.split_off(self.random_loss, random)
            self.offered += lost
            self.dropped += lost
            self.random_drops += lost
        offered, dropped = self.moments.draw_and_reset(random)
        self.offered += offered
        self.dropped += dropped

    def take_totals(self) -> tuple[float, float, float, float]:
        """Returns `DemandTotals.take`. If no demand's packet has come, it describes one that would come now."""
        if not self.totals.arrived:
            if self.up and not self.random_loss and self.load_pps <= _NEGLIGIBLE_DROPS_PPS:
                return _IDLE
            self.totals.add(1.0, max(self.load_pps, 0.0) / self.full_pps, self.buffer if self.up else 0)
        return self.totals.take(self.random_loss)

    def conditions(self, other_pps: float) -> LinkConditions:
        """Returns what TCP meets here, beside this load of other traffic."""
        random_loss = self.random_loss if self.up else 1.0
        other_pps = max(other_pps, 0.0)  # rounding may have left it just below 0
        return LinkConditions(other_pps, self.capacity_pps, self.buffer, self.delay_s, random_loss, self.surviving)

    def current_pass_ratio(self) -> float:
        """Returns the pass ratio at the present load. It is exactly 1 if the loss is too small to propagate."""
        loss = loss_ratio(self.load_pps / self.full_pps, self.buffer) if self.up else 1.0
        return 1.0 if loss < MIN_RATIO_CHANGE else 1 - loss
