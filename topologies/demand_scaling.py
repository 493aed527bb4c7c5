"""`traffic.load`: scales the demands so that the best routing's busiest link has that load."""

import math
from dataclasses import replace

from netloop.topologies.errors import InputError
from netloop.topologies.events import DemandEvent
from netloop.topologies.network_state import stretches
from netloop.topologies.scenario import Scenario


def at_load(scenario: Scenario, load: float) -> tuple[Scenario, float]:
    """Also gives the factor. Of demands that change, the largest matrix counts. Cross traffic does not."""
    matrices = (list(network_state.demands_bps.values()) for _, _, network_state in stretches(scenario, math.inf))
    if not any(peak_bps := max(matrices, key=sum)):
        raise InputError("there is no traffic to scale. Add demands.", "traffic.load")
    factor = scenario.protocol.scale_for_load(scenario.network, peak_bps, load)

    def scaled(rate_bps: float) -> float:
        return round(float(f"{rate_bps * factor:.6g}"), 9)

    return replace(
        scenario,
        traffic=replace(scenario.traffic, load=None),
        demands=tuple(replace(demand, rate_bps=scaled(demand.rate_bps)) for demand in scenario.demands),
        events=tuple(
            replace(e, rate_bps=scaled(e.rate_bps)) if isinstance(e, DemandEvent) else e for e in scenario.events
        ),
    ), factor
