"""Runs that are detached, listed, given events and stopped by name."""

import tomllib
from pathlib import Path

import numpy as np
import psutil
import pytest

from netloop.analysis.store import read_records

EVENTS = [
    "cross link=c,d rate=2000pps",
    "demand from=a to=d rate=1000pps",
    "link link=b,d capacity=4000pps",
    "crash node=b for=1s",
    "restart node=c",
    "partition nodes=a,b for=1s",
    "asynchrony jitter=10ms",
    "protocol period=2s",
]


def events_of(run):
    return tomllib.loads(Path(run["out"], "scenario.toml").read_text(encoding="utf-8")).get("events", [])


def median_between(series, start_s, end_s):
    """Returns the median of the samples, because their mean depends on the host's timing.

    An event that falls just after a sample ends another of a millisecond, which holds only a few packets. And the
    packets of a late batch count in a later sample.
    """
    return np.median(series.values[(series.times_s > start_s) & (series.times_s <= end_s)])


@pytest.mark.parametrize("model", ["flow", pytest.param("packet", marks=pytest.mark.slow)])
def test_every_kind_of_event_can_be_injected_and_the_run_repeats_from_its_file(
    detached, cli, virtual, until_past, diamond_file, model
):
    run = detached(
        diamond_file, "--duration=1h", "--speed=5", "--set=protocol.name=ecmp", f"--set=traffic.model={model}"
    )
    until_past(8)  # so that the stretch before the events has enough samples for a median
    times_s = [cli("inject", *event.split(), "--json").json["at_s"] for event in EVENTS]
    assert times_s == sorted(times_s)
    assert [event["kind"] for event in events_of(run)] == [event.split()[0] for event in EVENTS]
    until_past(times_s[-1] + 10)
    summary = cli("stop", "--json").json
    assert (summary["status"], cli("ps", "--json").json["runs"]) == ("stopped", [])
    live = read_records(Path(run["out"], "run.sqlite"))["offered_pps"]["c→d"]
    replay = virtual(Path(run["out"]), {"duration": summary["duration_s"]}).stored_run.series["offered_pps"]["c→d"]
    # ECMP puts half of the demand on this link: first of 6,000 packets a second, and then of 1,000.
    for start_s, end_s, expected_pps in ((0, times_s[0], 3000), (times_s[1] + 1, summary["duration_s"], 500 + 2000)):
        assert median_between(live, start_s, end_s) == pytest.approx(expected_pps, rel=0.05)
        assert median_between(replay, start_s, end_s) == pytest.approx(expected_pps, rel=0.05)


def test_a_bad_event_is_refused_and_changes_nothing(detached, cli, diamond_file):
    run = detached(diamond_file, "--duration=1h")
    for event, words in [
        ("cross link=a,d rate=1Mbps", "no link from"),
        ("cross link=a,b rate=18", "has no unit"),
        ("crosss link=a,b", 'Did you mean "cross"'),
        ("crash node=z", "no node"),
        ("protocol perturbaton=1%", 'Did you mean "perturbation"'),
        ("protocol period=1ms", "only as fine as"),
        ("crash node=a at=1ms", "already at"),
        ("crash node=a at=2h", "ends at"),
    ]:
        refused = cli("inject", *event.split())
        assert (refused.code, words in refused.stderr) == (2, True), refused.stderr
    assert events_of(run) == []


def test_several_runs_are_told_apart_by_name_and_stop_without_their_file(detached, cli, diamond_file):
    first, second = detached(diamond_file, "--duration=1h", "--name=a/b <c>"), detached(diamond_file, "--duration=1h")
    assert cli("run", diamond_file, "--name=a/b <c>", "--detach").code == 2
    diamond_file.unlink()
    assert "--run NAME" in cli("inject", "crash", "node=a").stderr
    assert cli("inject", "crash", "node=a", "--run=a/b <c>").code == 0
    assert (len(events_of(first)), len(events_of(second))) == (1, 0)
    assert cli("stop", "a/b <c>").code == 0
    assert [run["name"] for run in cli("ps", "--json").json["runs"]] == ["net"]
    assert {file.name for file in Path(first["out"]).iterdir()} == {
        "scenario.toml",
        "summary.json",
        "run.sqlite",
        "report.html",
        "run.log",
        "optima.json",
        "overview.json",
        "checksums.json",
    }


def test_a_detached_run_that_cannot_start_says_why(cli):
    refused = cli("run", "no-such", "--detach")
    assert (refused.code, "no such file" in refused.stderr) == (2, True)


@pytest.mark.slow
def test_starting_and_stopping_leaves_no_process(detached, cli, until, diamond_file):
    for _ in range(3):
        launcher = psutil.Process(detached(diamond_file, "--duration=1h")["pid"])
        processes = [launcher, *launcher.children(recursive=True)]
        assert len(processes) >= 6
        assert cli("stop").code == 0
        until(
            lambda processes=processes: all(not p.is_running() or p.status() == "zombie" for p in processes),
            "their end",
            5,
        )
