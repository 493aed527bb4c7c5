"""Applies `traffic.load`: scales all demands so that the busiest link has that load under the best routing."""

import math
from dataclasses import replace

import numpy as np

from netloop.topologies.errors import InputError
from netloop.topologies.events import DemandEvent, Event
from netloop.topologies.network_state import stretches
from netloop.topologies.scenario import Scenario


def scale_to_load(scenario: Scenario, load: float) -> tuple[Scenario, float]:
    """Returns the scenario with its demands, matrices and demand events scaled, and the factor.

    If the demands change, `load` applies to the traffic matrix with the largest total. Cross traffic is neither
    counted nor scaled. Raises InputError if all demands are zero.
    """
    matrices_bps = (list(state.demands_bps.values()) for _, _, state in stretches(scenario, math.inf))
    peak_matrix_bps = max(matrices_bps, key=sum)
    if not any(peak_matrix_bps):
        raise InputError("there is no traffic to scale. Add demands.", "traffic.load")
    factor = scenario.protocol.scale_for_load(scenario.network, peak_matrix_bps, load)

    def scaled_bps(rate_bps: float) -> float:
        """Keeps six significant digits, and at most nine decimal places."""
        return round(float(f"{rate_bps * factor:.6g}"), 9)

    def scaled_event(event: Event) -> Event:
        return replace(event, rate_bps=scaled_bps(event.rate_bps)) if isinstance(event, DemandEvent) else event

    matrices = scenario.matrices
    if matrices:
        matrices = matrices.with_rates(np.array([list(map(scaled_bps, row.tolist())) for row in matrices.table_bps]))
    scaled = replace(
        scenario,
        traffic=replace(scenario.traffic, load=None),
        demands=tuple(replace(demand, rate_bps=scaled_bps(demand.rate_bps)) for demand in scenario.demands),
        matrices=matrices,
        events=tuple(map(scaled_event, scenario.events)),
    )
    return scaled, factor
