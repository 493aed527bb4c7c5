"""What must hold of every run, whatever its scenario."""

import re

import numpy as np

import netloop
from netloop.emulator.links.interface import BATCH_PERIODS
from netloop.topologies.link_versions import link_versions
from netloop.topologies.network import label
from netloop.topologies.network_state import stretches

PYTHONS_WORDS = re.compile(r"\b(None|nan|inf|\w+Error)\b|<\w+ ")  # which no text for users may have


def assert_invariants(run, ends_quietly, in_workers=False):
    assert_every_value_is_finite(run)
    assert_metrics_are_within_bounds(run)
    assert_failed_links_send_nothing(run, in_workers)
    assert_links_keep_to_their_capacity(run)
    assert_rates_are_feasible(run.scorecard.run)
    assert_routed_demands_are_sent_in_full(run.scorecard.run)
    assert_traffic_is_conserved(run, ends_quietly)
    assert_no_packet_is_faster_than_its_path(run)


def assert_every_value_is_finite(run):
    for name, value in run.evaluation.metrics.items():
        assert value is None or np.isfinite(value), name
    for metric, subjects in run.records.items():
        assert np.isfinite(np.concatenate([series.values for series in subjects.values()])).all(), metric
    assert not PYTHONS_WORDS.search(run.evaluation.verdict), run.evaluation.verdict


def assert_metrics_are_within_bounds(run):
    card = {name: value for name, value in run.evaluation.details["scorecard"].items() if value is not None}
    card.pop("gap_measured", None)  # its noise can take it below 0
    assert min(card.values()) >= 0, card
    assert card.get("fairness", 0) <= 1 + 1e-9
    for lower, higher in [
        ("queue_delay_mean_s", "delay_mean_s"),
        ("delay_p50_s", "delay_p99_s"),
        ("mlu_mean", "mlu_peak"),
        ("mlu_ratio_p50", "mlu_ratio_p95"),
    ]:
        assert card.get(lower, 0) <= card.get(higher, np.inf) * (1 + 1e-9), (lower, higher)
    for stretch in run.evaluation.details["stretches"]:
        assert (stretch.get("gap") or 0) >= -1e-3, stretch  # the share within which an optimum is called exact


def assert_failed_links_send_nothing(run, in_workers):
    """Two exceptions are documented: packets that a batch has taken ahead of time, and a trace's capacity of 0."""
    has_packets = run.scenario.traffic.model == "packet"
    ahead_s = BATCH_PERIODS * run.scenario.protocol.period_s if has_packets and in_workers else 0.0
    for start_s, end_s, state in stretches(run.scenario, run.scenario.duration_s):
        for number, link in enumerate(state.links):
            if not link.up and not (has_packets and number in state.capacity_traces):
                series = run.records["utilisation"][label(link.ends)]
                starts_s = np.append(0.0, series.times_s[:-1])
                assert not series.values[(starts_s > start_s + ahead_s - 1e-8) & (series.times_s <= end_s)].any()


def assert_links_keep_to_their_capacity(run):
    measured, traffic = run.scorecard.run, run.scenario.traffic
    spans_s = measured.samples.spans_s[:, None]
    carried, servable = measured.carried_pps * spans_s, measured.servable_pps * spans_s
    if traffic.model == "packet" and traffic.service == "fixed":
        extra = 2 + 1e-6  # the packet that was in service as the sample began, and one that ACKs have added up to
    else:
        # A busy link's count is Poisson, which passes this once in 10¹¹ samples. A flow link's is that of its arrivals.
        extra = 10 + 7 * np.sqrt(measured.offered_pps * spans_s if traffic.model == "flow" else servable)
    assert (carried >= 0).all()
    assert (carried <= servable + extra).all() or run.scenario.protocol.name == "pricing"  # calls ignore other traffic


def assert_rates_are_feasible(run):
    """No source sends more than its demand, and one that is only routed sends all of it."""
    scenario = run.scenario
    rates_bps = run.subjects.matrix.sum_by_demand(run.decided_pps) * scenario.network.packet_bits
    assert (run.decided_pps >= 0).all()
    is_only_routed = all(isinstance(protocol, netloop.RoutingProtocol) for protocol in scenario.protocols)
    for start_s, end_s, state in stretches(scenario, scenario.duration_s):
        inside = (run.samples.times_s > start_s + 1e-8) & (run.samples.times_s < end_s - 1e-8)
        for number, (name, demand_bps) in enumerate(state.demands_bps.items()):
            if name not in scenario.tcp_demands:
                assert (rates_bps[inside, number] <= demand_bps * (1 + 1e-9)).all(), name
                if is_only_routed:
                    assert np.allclose(rates_bps[inside, number], demand_bps, rtol=1e-9, atol=0), name


def assert_routed_demands_are_sent_in_full(run):
    """What the links counted of a steady demand is its rate over time, give or take the noise of a Poisson count."""
    scenario = run.scenario
    if not all(isinstance(protocol, netloop.RoutingProtocol) for protocol in scenario.protocols):
        return
    expected = sum(
        np.array(list(state.demands_bps.values())) * (end_s - start_s) / scenario.network.packet_bits
        for start_s, end_s, state in stretches(scenario, scenario.duration_s)
    )
    noise = 10 + 7 * np.sqrt(expected) if scenario.traffic.model == "packet" else 1e-6 * (1 + expected)
    is_steady = [name not in scenario.tcp_demands | scenario.bursty_demands for name in scenario.named_demands]
    assert (abs(run.deliveries.sent.sum(axis=0) - expected) <= noise)[is_steady].all()


def assert_traffic_is_conserved(run, ends_quietly):
    """If the scenario ends with its sources silent, whatever is left was made or lost by the emulator.

    TCP may still be retransmitting then, and counts a packet that arrives twice only once. Admitted calls go on too.
    """
    scenario, measured = run.scenario, run.scorecard.run
    is_silent = ends_quietly and not (measured.has_tcp or scenario.protocol.name == "pricing")
    kept = np.cumsum((measured.offered_pps - measured.drops_pps) * measured.samples.spans_s[:, None], axis=0)
    assert measured.drops_pps.min() >= 0
    assert kept.min() > -0.5
    if scenario.traffic.model == "packet":
        packets = run.evaluation.details["packets"]
        assert min(packets.values()) >= 0
        assert packets["in"] == packets["out"] + packets["dropped"] + packets["queued"] + packets["in_flight"]
        assert packets["queued"] + packets["in_flight"] == 0 or not is_silent
    deliveries = measured.deliveries
    sent, delivered, lost = (table.sum(axis=0) for table in (deliveries.sent, deliveries.delivered, deliveries.lost))
    assert min(delivered.min(), lost.min()) >= 0
    assert (delivered + lost <= sent * (1 + 1e-9)).all()
    if is_silent:
        assert np.allclose(delivered + lost, sent, rtol=1e-9, atol=0)


def assert_no_packet_is_faster_than_its_path(run):
    scenario = run.scorecard.run.scenario  # with the paths that agents added
    network, versions = scenario.network, link_versions(scenario)
    least_delays_s = [min(version.delay_s for version in versions[link.ends]) for link in network.links]
    for demand in run.evaluation.details["demands"]:
        if demand["delay_mean_s"] is not None:
            least_s = min(sum(least_delays_s[link] for link in path) for path in network.path_links[demand["name"]])
            assert demand["delay_mean_s"] >= least_s * (1 - 1e-9), demand
