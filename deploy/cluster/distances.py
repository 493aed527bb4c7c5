"""How far apart a run's machines really are, beside the delays of the emulated links between their nodes."""

import math

from netloop.deploy.cluster.membership import Membership
from netloop.deploy.run_context import RunContext
from netloop.emulator.clock.distance import Distance, furthest, milliseconds, speed_within
from netloop.emulator.clock.fidelity import LATE_PERIODS


class Distances:
    """Compares the workers' round trips to the broker with the emulated links."""

    def __init__(self, context: RunContext, membership: Membership) -> None:
        plan = context.plan
        self._context = context
        self._membership = membership
        self._has_own_clocks = bool(plan.external)
        self._least_delays_s: dict[tuple[int, int], float] = {}  # of the links from one worker to another, or to itself
        if plan.may_span_machines:
            for link in plan.scenario.network.links:
                slots = plan.worker_of[link.source], plan.worker_of[link.target]
                self._least_delays_s[slots] = min(link.delay_s, self._least_delays_s.get(slots, math.inf))

    def measured(self) -> list[Distance]:
        """Returns the distance of each pair of workers that a link joins, once both have measured their round trips.

        A worker is also paired with itself, as a control message between two of its nodes crosses the broker too.
        """
        if not self._least_delays_s:  # the run is on one machine
            return []
        machines = {machine.worker: machine for machine in self._membership.machines}
        distances = []
        for slots, delay_s in self._least_delays_s.items():
            sender, receiver = map(machines.get, slots)
            if not sender or not receiver or sender.round_trip_s is None or receiver.round_trip_s is None:
                continue
            clock_error_s = 0.0
            if self._has_own_clocks and sender is not receiver:
                clock_error_s = sender.clock_error_s + receiver.clock_error_s
            transit_s = (sender.round_trip_s + receiver.round_trip_s) / 2
            distances.append(Distance(sender.name, receiver.name, transit_s, clock_error_s, delay_s))
        return distances

    def starting_speed(self, planned: float) -> float:
        """Returns the speed to start at. A default one is lowered to suit the distances. A stated one is warned of."""
        scenario = self._context.plan.scenario
        distances = self.measured()
        limit_s = LATE_PERIODS * scenario.protocol.period_s
        distance = furthest(distances, planned)
        if not distance or not distance.is_too_far(planned, limit_s):
            return planned
        safe_speed = min(float(f"{speed_within(distances, limit_s):.2g}"), planned)
        if scenario.hosts:
            self._context.warn("the broker may be too far away for real time, which real hosts need. Use a nearer one")
            return planned
        if scenario.speed:
            self._context.warn(f"{distance.describe(planned)}. To be safe, use --speed {safe_speed:g}")
            return planned
        note = (
            f"running at {safe_speed:g}× and not {planned:g}×, as a message between the machines takes up to "
            f"{milliseconds(distance.transit_wall_s)}"
        )
        if (minutes := round(scenario.duration_s / safe_speed / 60)) > 1:
            note += f". The run then takes {minutes:,} minutes"
        self._context.note(note)
        return safe_speed
