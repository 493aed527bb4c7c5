"""A random scenario is refused by `check` with a clear message, or runs and keeps the invariants.

Each seed draws scenarios until one is accepted and run. NETLOOP_STRESS=FIRST:END picks the seeds. A test that fails
leaves its scenario, and the files that it names, in its temporary folder.
"""

import os
import shutil
from dataclasses import replace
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
from netloop.topologies.reader import scenario_toml
from netloop.topologies.toml_writer import to_toml
from netloop.topologies.topology_table import LinkEntry, Topology
from netloop.topologies.traffic_tables import Demand, Traffic
from tests.stress.invariants import PYTHONS_WORDS, assert_invariants
from tests.stress.random_scenario import PROTOCOLS, RandomScenario
from tests.stress.two_workers import run_in_two_workers

SEEDS = range(*map(int, os.environ.get("NETLOOP_STRESS", "0:120").split(":")))
MAX_DRAWS = 30  # for one seed. Over half of all draws are accepted, so only a fault can refuse this many.
REAL_TIME_WALL_S = 1
MAX_DRAWS_TO_COVER = 10_000
TABLES = KINDS | {"links": LinkEntry, "topology": Topology, "traffic": Traffic, "demands": Demand}
NOT_DRAWN = {  # these only say how to read a file, which the tests of the importers cover
    *(("topology", key) for key in ("topohub", "capacity_unit", "delay_unit", "directed", "file_weights", "encoding")),
    *(("traffic", key) for key in ("unit", "interval", "encoding")),
    ("topology", "traces"),
}

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.filterwarnings("error::RuntimeWarning")]


@pytest.mark.timeout(120)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_scenario_is_refused_or_keeps_the_invariants(seed, tmp_path):
    drawn, scenario = accepted_scenario(seed, tmp_path)
    # A tenth of the seeds each run in two workers, write a report, are solved, and are stepped as an environment.
    if seed % 10 == 5:
        assert_invariants(run_in_two_workers(scenario, drawn.random), drawn.ends_quietly, in_workers=True)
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


@pytest.mark.soak
@pytest.mark.parametrize("seed", SEEDS[:40])
def test_so_does_one_in_two_processes_however_late_they_are(seed, tmp_path):
    _, scenario = accepted_scenario(seed, tmp_path)
    try:
        plan = Plan.of(replace(scenario, speed=scenario.duration_s / REAL_TIME_WALL_S), "processes", 2, None)
    except netloop.InputError as error:
        assert_is_clear(error)
        return
    summary, run = Run(plan, tmp_path / "run", None, Progress()).execute(report=False)
    assert (summary.status, summary.fidelity.lost_on_bus) == ("completed", 0), summary.error
    assert_invariants(run, ends_quietly=False, in_workers=True)  # late packets may still be on their way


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
