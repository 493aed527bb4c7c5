"""Applies `traffic.load` or `traffic.mlu`, each of which scales all demands by one factor."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from netloop.topologies.errors import InputError
from netloop.topologies.events import DemandEvent, Event
from netloop.topologies.network_state import stretches
from netloop.topologies.notes import Notes
from netloop.topologies.scenario import Scenario
from netloop.topologies.toml_reader import Document
from netloop.topologies.traffic_tables import Demand
from netloop.topologies.units import MAX_QUANTITY


def drop_replaced_scale(document: Document, settings: Mapping[str, object]) -> None:
    """If a setting gives `traffic.load` or `traffic.mlu`, removes the document's own, as only one may be stated."""
    table = document.get("traffic")
    if isinstance(table, dict) and ("traffic.load" in settings or "traffic.mlu" in settings):
        table.pop("load", None)
        table.pop("mlu", None)


def with_scaled_demands(scenario: Scenario, notes: Notes) -> Scenario:
    """Returns the scenario with its demands, matrices and demand events scaled, if it asks for that.

    If the demands change, `load` applies to the matrix with the largest total, and `mlu` to the one whose least MLU is
    highest. Cross traffic is neither counted nor scaled, and nor are real hosts or TCP with no rate. Raises
    InputError if all other demands are zero.
    """
    load, mlu = scenario.traffic.load, scenario.traffic.mlu
    if load:
        peak_matrix_bps = max(_matrices_bps(scenario, "traffic.load"), key=sum)
        factor = scenario.protocol.scale_for_load(scenario.network, peak_matrix_bps, load)
        aim = f"a load of {load:g}"
    elif mlu:
        factor = mlu / scenario.protocol.peak_least_mlu(scenario.network, _matrices_bps(scenario, "traffic.mlu"))
        aim = f"a least MLU of {mlu:g} at the peak"
    else:
        return scenario
    if not any("gravity" in note for note in notes.assumed):  # the gravity model's note already gives the aim
        notes.assume(f"demands × {factor:.4g}, for {aim}")
    return _scaled(scenario, factor)


def _matrices_bps(scenario: Scenario, key: str) -> Iterator[list[float]]:
    """Yields the demands' rates each time that they change. Raises InputError at `key` if they are always zero."""
    previous_bps: list[float] = []
    unscaled = _unscaled(scenario)
    for _, _, state in stretches(scenario, math.inf):
        rates_bps = list((state.demands_bps | dict.fromkeys(unscaled, 0.0)).values())
        if any(rates_bps) and rates_bps != previous_bps:
            yield rates_bps
            previous_bps = rates_bps
    if not previous_bps:
        fix = "Add demands."
        if scenario.hosts:
            fix = "Real hosts send what their programs do. Remove this key, or add demands, as with traffic.gravity."
        elif unscaled:
            fix = "TCP with no rate takes what it finds. Remove this key, or give rates."
        raise InputError(f"there is no traffic to scale. {fix}", key)


def _unscaled(scenario: Scenario) -> set[str]:
    return {name for name, demand in scenario.closed_loop_demands.items() if demand.is_uncapped or demand.hosts}


def _scaled(scenario: Scenario, factor: float) -> Scenario:
    def scaled_bps(rate_bps: float) -> float:
        """Keeps six significant digits, and at most nine decimal places. Infinity stays as it is."""
        if MAX_QUANTITY < rate_bps * factor < math.inf:  # the stored scenario could not be read again
            problem = f"this multiplies the demands by {factor:.3g}, which takes one past {MAX_QUANTITY:g} bit/s"
            key = "traffic.load" if scenario.traffic.load else "traffic.mlu"
            raise InputError(f"{problem}. Check the rates of the demands and of their events.", key)
        return round(float(f"{rate_bps * factor:.6g}"), 9)

    def scaled_demand(demand: Demand) -> Demand:
        return demand if demand.hosts else replace(demand, rate_bps=scaled_bps(demand.rate_bps))

    def scaled_event(event: Event) -> Event:
        if isinstance(event, DemandEvent) and unscaled.isdisjoint(scenario.demands_matching(event)):
            return replace(event, rate_bps=scaled_bps(event.rate_bps))
        return event

    unscaled = _unscaled(scenario)
    matrices = scenario.matrices
    if matrices:
        matrices = matrices.with_rates(np.array([list(map(scaled_bps, row.tolist())) for row in matrices.table_bps]))
    return replace(
        scenario,
        traffic=replace(scenario.traffic, load=None, mlu=None),
        demands=tuple(map(scaled_demand, scenario.demands)),
        matrices=matrices,
        events=tuple(map(scaled_event, scenario.events)),
    )
