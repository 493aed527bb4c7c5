"""A random scenario is refused by `check` with a clear message, or runs and keeps the invariants below.

Each seed draws scenarios until one is accepted and run. NETLOOP_STRESS=FIRST:END picks the seeds. A test that fails
leaves its scenario, and the files that it names, in its temporary folder.
"""

import os
import re
import shutil
from itertools import chain

import numpy as np
import pytest

import netloop
from netloop.agents.registry import portable
from netloop.analysis.folder import RunFolder
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import finite_metrics
from netloop.cli.arguments import parser
from netloop.cli.commands import export
from netloop.cli.commands.check import checked_facts, print_facts
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.deploy.scenario_file import write_scenario
from netloop.deploy.simulation import StreamingSimulation
from netloop.emulator.accounting import TCP_AND_QUEUE_NAMES
from netloop.emulator.series import records_from_chunks
from netloop.loader import load_scenario
from netloop.topologies import schema
from netloop.topologies.events import KINDS
from netloop.topologies.kernel_choice import needs_event_kernel
from netloop.topologies.link_versions import link_versions
from netloop.topologies.network import label
from netloop.topologies.network_state import stretches
from netloop.topologies.reader import scenario_toml
from netloop.topologies.toml_writer import to_toml
from netloop.topologies.topology_table import LinkEntry, Topology
from netloop.topologies.traffic_tables import Demand, Traffic
from tests.stress.random_scenario import PROTOCOLS, RandomScenario
from tests.stress.two_workers import run_in_two_workers

SEEDS = range(*map(int, os.environ.get("NETLOOP_STRESS", "0:120").split(":")))
MAX_DRAWS = 30  # for one seed. Over half of all draws are accepted, so only a fault can refuse this many.
MAX_DRAWS_TO_COVER = 10_000
TABLES = KINDS | {"links": LinkEntry, "topology": Topology, "traffic": Traffic, "demands": Demand}
NOT_DRAWN = {  # these only say how to read a file, which the tests of the importers cover
    *(("topology", key) for key in ("topohub", "capacity_unit", "delay_unit", "directed", "file_weights", "encoding")),
    *(("traffic", key) for key in ("unit", "interval", "encoding")),
    ("topology", "traces"),
}
PYTHONS_WORDS = re.compile(r"\b(None|nan|inf|\w+Error)\b|<\w+ ")

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.filterwarnings("error::RuntimeWarning")]


@pytest.mark.timeout(120)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_scenario_is_refused_or_keeps_the_invariants(seed, tmp_path):
    drawn, scenario = accepted_scenario(seed, tmp_path)
    if seed % 10 == 5:
        assert_invariants(run_in_two_workers(scenario, drawn.random), drawn.ends_quietly)
    else:
        run = (saved_simulation if seed % 10 == 0 else virtual_run)(drawn, scenario, tmp_path / "run")
        assert_invariants(run, drawn.ends_quietly)
        stored = assert_reloads_unchanged(run.scenario, run.folder.scenario)
        # A run that changed kernels for a live event does not repeat exactly: see docs/reference/combinations.md.
        if needs_event_kernel(stored) == needs_event_kernel(scenario) or scenario.traffic.model == "flow":
            assert_same_records(run.records, records_of(stored))
    if seed % 10 == 1:
        assert_is_solved_or_refused(scenario)
    if seed % 10 == 2:
        assert_is_an_environment_or_refused(scenario, drawn)
    shutil.rmtree(tmp_path)


@pytest.mark.slow
@pytest.mark.background
def test_accepted_scenarios_have_every_protocol_option_and_key(tmp_path):
    """So no part of the product is left out because it is never drawn, or is always refused."""
    missing = {(name, key) for name, table in (PROTOCOLS | TABLES).items() for key in schema.keys(table)} - NOT_DRAWN
    for seed in range(MAX_DRAWS_TO_COVER):
        drawn = RandomScenario(seed, tmp_path)
        if (keys := missing & keys_in(drawn.tables)) and checked(drawn):
            missing -= keys
        if not missing:
            break
    assert not missing, sorted(missing)


def keys_in(tables):
    """Returns each key of a scenario, after the name of its protocol, its kind of event or its table."""
    named = [(entry["name"], entry) for entry in tables.get("protocols") or [tables["protocol"]]]
    named += [(event["kind"], event) for event in tables["events"]]
    named += [("links", link) for link in tables["topology"].get("links", ())]
    named += [("demands", demand) for demand in tables.get("demands", ())]
    named += [(name, tables[name]) for name in ("topology", "traffic")]
    return {(name, key) for name, table in named for key in table}


def assert_invariants(run, ends_quietly):
    assert_every_value_is_finite(run)
    assert_metrics_are_within_bounds(run)
    assert_links_keep_to_their_capacity(run)
    assert_rates_are_feasible(run.scorecard.run)
    assert_routed_demands_are_sent_in_full(run.scorecard.run)
    assert_traffic_is_conserved(run, ends_quietly)
    assert_no_packet_is_faster_than_its_path(run)


def accepted_scenario(seed, folder):
    """Returns the seed's first draw that is accepted and can run in virtual time, and its scenario."""
    for draw in range(MAX_DRAWS):
        drawn = RandomScenario(f"{seed} {draw}", folder)
        scenario = checked(drawn)
        if scenario and not scenario.hosts:
            return drawn, scenario
        if scenario:
            stored_file = folder / f"hosts {draw}" / "scenario.toml"
            stored_file.parent.mkdir()
            write_scenario(scenario, stored_file)
            assert_reloads_unchanged(scenario, stored_file)
    pytest.fail(f"all {MAX_DRAWS} draws were refused")


def checked(drawn):
    """Does what `netloop check` does. Returns the scenario, or None if it is refused."""
    file = drawn.folder / "drawn.toml"
    file.write_text(to_toml(drawn.tables), encoding="utf-8")
    try:
        loaded = load_scenario(file)
        print_facts(loaded, checked_facts(loaded, "processes" if loaded.scenario.hosts else None))
    except netloop.InputError as error:
        assert_is_clear(error)
        return None
    assert not any(map(PYTHONS_WORDS.search, (*loaded.warnings, *loaded.assumed))), loaded
    return loaded.scenario


def assert_is_clear(error):
    """An error names its place, and has whole sentences with none of Python's own words."""
    assert error.place, error
    assert error.problem.endswith((".", "?")), error
    assert not PYTHONS_WORDS.search(error.problem), error


def assert_is_solved_or_refused(scenario):
    try:
        metrics = netloop.solve(scenario).metrics
    except netloop.InputError as error:
        assert_is_clear(error)
    else:
        assert all(value is None or np.isfinite(value) for value in metrics.values()), metrics


def assert_is_an_environment_or_refused(scenario, drawn):
    try:
        environment = netloop.envs.make(scenario, control=drawn.random.choice(("routing", "rate")))
    except netloop.InputError as error:
        assert_is_clear(error)
        return
    with environment:
        environment.action_space.seed(scenario.seed)
        environment.reset()
        is_over = False
        while not is_over:
            observation, reward, _, is_over, figures = environment.step(environment.action_space.sample())
            assert observation in environment.observation_space
            assert np.isfinite([reward, *figures.values()]).all(), figures


def virtual_run(drawn, scenario, folder):
    """Runs as `netloop run --runtime virtual` does. The live events arrive after the first period."""
    run = Run(Plan.of(scenario, "virtual", None, None), folder, None, Progress())
    injections = []
    for event in drawn.live_events:
        try:
            injections.append(run.event_log.propose(event))
        except netloop.InputError as error:
            assert_is_clear(error)
    summary, stored_run = run.execute(report=False)
    assert summary.status == "completed", summary.error
    assert summary.messages.sent >= summary.messages.delivered + summary.messages.dropped
    injections = [injection for injection in injections if injection.done.done()]  # none, in a run of one period
    refusals = [error for injection in injections if (error := injection.done.exception(0))]
    for error in refusals:
        assert_is_clear(error)
    assert len(stored_run.scenario.events) == len(scenario.events) + len(injections) - len(refusals)
    return stored_run


def saved_simulation(drawn, scenario, folder):
    """Steps a Simulation from one live event to the next. Saves it with its report, and reads that folder."""
    with netloop.Simulation(scenario) as simulation:
        for event in sorted(drawn.live_events, key=start_s):
            if drawn.chance(0.5) and start_s(event) < scenario.duration_s:  # at its time, and else ahead of that
                simulation.advance(max(round(start_s(event) - simulation.now, 12), 0.0))
                del event["at"]
                simulation.metrics()  # scores a run that has only begun, or that ends between two samples
            try:
                simulation.inject(**event)
            except netloop.InputError as error:
                assert_is_clear(error)
        simulation.advance(scenario.duration_s)
        simulation.save(folder)
        metrics = simulation.metrics()
    stored_run = StoredRun.read(RunFolder(folder))
    assert finite_metrics(stored_run.evaluation.metrics) == metrics
    assert "</html>" in stored_run.folder.report.read_text(encoding="utf-8")
    exported = folder.parent / "exported"
    what = drawn.random.choice(("--format=csv", "--stretches", "--format=perfetto"))
    export.main(parser().parse_args(["export", str(folder), what, f"--out={exported}"]))
    assert exported.stat().st_size
    return stored_run


def start_s(event):
    return float(event["at"].removesuffix("s"))


def records_of(scenario):
    with StreamingSimulation(scenario) as simulation:
        simulation.advance(scenario.duration_s)
        return records_from_chunks(chain(simulation.recorder.take(), simulation.pending_chunks()))


def assert_reloads_unchanged(scenario, stored_file):
    """Returns the scenario that is read from the file. Each reading of a user's file makes new classes."""
    stored = load_scenario(stored_file).scenario
    assert scenario_toml(portable(stored)[0]) == stored_file.read_text(encoding="utf-8")
    assert (stored.network, stored.demands, stored.events) == (scenario.network, scenario.demands, scenario.events)
    return stored


def assert_same_records(records, replay):
    assert {metric: set(subjects) for metric, subjects in records.items()} == {
        metric: set(subjects) for metric, subjects in replay.items()
    }
    for metric, subjects in records.items():
        for subject, series in subjects.items():
            again = replay[metric][subject]
            # These series begin once the links know of some cross traffic, and a replay knows of it from the start.
            first = len(again.values) - len(series.values) if metric in TCP_AND_QUEUE_NAMES else 0
            assert not again.values[:first].any(), (metric, subject)
            assert series.times_s.tolist() == again.times_s[first:].tolist(), (metric, subject)
            assert series.values.tolist() == again.values[first:].tolist(), (metric, subject)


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


def assert_links_keep_to_their_capacity(run):
    for start_s, end_s, state in stretches(run.scenario, run.scenario.duration_s):
        for link in state.links:
            if not link.up:
                series = run.records["utilisation"][label(link.ends)]
                assert not series.values[(series.times_s > start_s + 1e-8) & (series.times_s <= end_s)].any()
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
