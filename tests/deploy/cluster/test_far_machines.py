"""What the launcher does about workers that are far away."""

import logging

import pytest

from netloop.analysis.folder import RunFolder
from netloop.deploy.cluster.clock_sync import RunClock
from netloop.deploy.cluster.distances import Distances
from netloop.deploy.cluster.live_events import LiveEvents
from netloop.deploy.cluster.membership import Membership
from netloop.deploy.cluster.messages import Hello, Report, WorkerStatus
from netloop.deploy.injection import EventLog
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run_context import RunContext


@pytest.fixture
def context(read, diamond, tmp_path):
    scenario, folder = read(diamond, {"duration": "1h"}), RunFolder(tmp_path)
    plan = Plan.of(scenario, "processes", 1, "mqtt://127.0.0.1", external="trial")
    return RunContext("trial", plan, EventLog(scenario, folder), folder, None, Progress(), logging.getLogger(__name__))


def one_worker(context, status):
    membership = Membership(context.plan.worker_of, workers=1)
    membership.admit(Hello(run="trial", life="far", worker=0, digest="", host="far", asked_s=0.0), 0)
    membership.accept(Report(run="trial", life="far", serial=0, status=status, chunks=[]))
    return membership


def test_an_injected_event_is_given_the_time_to_reach_the_furthest_worker(context):
    membership = one_worker(context, WorkerStatus(clock_error_s=2.0))  # half of a round trip of 4 s
    injection = context.event_log.propose({"kind": "link", "link": ["a", "b"], "up": False})
    LiveEvents(context, membership, RunClock(speed=5)).take_proposed()
    assert injection.event.at_s >= 5 * (2.0 + 0.1)


def test_a_lowered_speed_comes_with_the_time_that_the_run_then_takes(context):
    speed = Distances(context, one_worker(context, WorkerStatus(round_trip_s=0.1))).starting_speed(5)
    assert speed < 1
    assert context.progress.notes[-1].endswith(f"The run then takes {60 / speed:,.0f} minutes")
