import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import netloop
from netloop.analysis.folder import RunFolder
from netloop.dashboard.feed import Feed

STORED_RUNS = sorted(file.parent for file in (Path(__file__).parents[2] / "stored").glob("format-*/*/run.sqlite"))

RECORDER = """\
import asyncio, math, netloop

class Recorder(netloop.Protocol):
    def agents(self, network):
        yield netloop.Agent(netloop.Address("a", "recorder"), self.record)

    async def record(self, node):
        while True:
            await asyncio.sleep(0.05)
            for number in range(70):
                node.record(f"wave{number // 7}", math.sin(4 * math.pi * node.now), f"subject{number % 7}")
"""

PINGER = """\
import asyncio, netloop

class Ping(netloop.Message):
    pass

class Pinger(netloop.Protocol):
    def agents(self, network):
        yield netloop.Agent(netloop.Address("a", "sender"), self.send)
        yield netloop.Agent(netloop.Address("d", "receiver"), self.receive)

    async def send(self, node):
        while True:
            await asyncio.sleep(1)
            node.send(Ping(), netloop.Address("d", "receiver"))

    async def receive(self, node):
        await asyncio.sleep(100)
"""


def replay(run):
    feed = Feed(run.stored_run.folder)
    feed.refresh(run_ended=True)
    return feed


def plots_of(feed, from_s, until_s):
    """Returns the plotted values, by plot and then by line."""
    plots = feed.plots(from_s, until_s, None)["plots"]
    return {plot["name"]: {line["name"]: line["values"] for line in plot["lines"]} for plot in plots}


def test_a_sample_that_an_event_cuts_short_makes_no_spike(virtual, diamond):
    events = [{"at": second + 1e-4, "kind": "asynchrony", "loss": 0} for second in range(10, 20)]
    feed = replay(virtual(diamond, {"protocol.name": "ecmp", "events": events}))
    history = feed.history(first_frame=0, link=0)
    assert history["times_s"] == list(range(1, 61))
    assert history["link_loads"] == pytest.approx([3000 / 5000] * 60, rel=0.1)


def test_a_brief_burst_of_many_packets_gets_a_frame(virtual, diamond):
    burst = {"at": 10, "for": "50ms", "kind": "cross", "link": ["a", "b"], "rate": "47000pps"}
    feed = replay(virtual(diamond, {"protocol.name": "ecmp", "events": [burst]}))
    assert max(feed.history(first_frame=0, link=0)["link_loads"]) == pytest.approx((47_000 + 3000) / 5000, rel=0.1)


def test_the_age_is_the_delay_and_the_loss_is_the_setting(virtual):
    # A probe is sent six times, and each link takes 25 ms. The last hop passes on what the one before it carried.
    hop_ages_s = [0.2, 0.225, 0.225, 0.225, 0.225, 0.425]
    mean_age_s = np.average(hop_ages_s, weights=0.9 ** np.arange(6))
    asynchrony = {"asynchrony.delay": "200ms", "asynchrony.loss": 0.1}
    plots = plots_of(replay(virtual("lesson-queue", {"duration": 100, "warmup": 0} | asynchrony)), 10, 100)
    assert np.mean(plots["age"]["when read"]) == pytest.approx(mean_age_s, rel=0.02)
    assert min(plots["age"]["mean"]) >= 0.2
    frames = replay(virtual("mate", {"duration": 300} | asynchrony)).history(0, None)["frames"]
    assert np.mean([frame["lost"]["each sample"] for frame in frames]) == pytest.approx(0.1, abs=0.02)


def test_the_figures_agree_with_the_runs_scorecard(virtual, diamond):
    run = virtual(diamond, {"protocol.name": "ecmp"})
    figures = replay(run).state_at(math.inf)["figures"]
    for key in ("goodput_bps", "delay_mean_s", "mlu_mean"):
        assert figures[key] == pytest.approx(run.summary.metrics[key], rel=0.05), key


@pytest.mark.parametrize(
    ("scenario", "focus", "first_plot"),
    [("mate", "routing", "score"), ("rcp-dumbbell", "rate", "queues"), ("mci-joint", "joint", "queues")],
)
def test_the_protocol_decides_what_comes_first(virtual, scenario, focus, first_plot):
    feed = replay(virtual(scenario, {"duration": 2, "warmup": 0}))
    assert feed.scene()["focus"] == focus
    assert list(plots_of(feed, 0, 2))[:3] == ["age", "lost", first_plot]


def test_a_users_series_are_plotted_at_their_own_times_and_bounded(virtual, diamond, write_scenario):
    file = write_scenario(diamond + '[protocol]\nname = "mine.py"\n')
    file.with_name("mine.py").write_text(RECORDER)
    run = virtual(file, {"duration": 5})
    (run.stored_run.folder.path / "mine.py").unlink()
    plots = [plot for plot in replay(run).plots(0, 5, None)["plots"] if plot["name"].startswith("series-")]
    assert [plot["title"] for plot in plots] == [f"wave{number}" for number in range(8)]
    assert "2 more metrics" in plots[-1]["caption"]
    assert "6 of 7" in plots[0]["caption"]
    assert len(plots[0]["lines"]) == 6
    assert plots[0]["period_s"] == pytest.approx(0.5, rel=0.02)  # which is half the time between two samples


def test_a_link_lists_the_demands_across_it_with_the_paths_added_by_then(virtual, diamond):
    one_path = diamond.replace(', ["a", "c", "d"]', "").replace("24Mbps", "10Mbps")
    cut = {"at": 20, "kind": "link", "link": ["a", "b"], "up": False}
    run = virtual(one_path, {"protocol.name": "link-slopes", "protocol.recompute_paths": True, "events": [cut]})
    feed, link = replay(run), run.stored_run.scenario.network.link_numbers["a", "b"]

    def paths_at(time_s):
        (demand,) = feed.state_at(time_s, link)["crossing"]["demands"]
        return [("".join(path["nodes"]), path["rate_bps"], path["crosses"], path["added"]) for path in demand["paths"]]

    assert paths_at(10) == [("abd", 10e6, True, False)]
    assert paths_at(60) == [("abd", 0, True, False), ("acd", 10e6, False, True)]


def test_messages_follow_the_routes_of_their_time_and_are_lost_at_a_partition(virtual, diamond, write_scenario):
    file = write_scenario(diamond + '[protocol]\nname = "mine.py"\n')
    file.with_name("mine.py").write_text(PINGER)
    events = [
        {"at": 0, "kind": "link", "link": ["a", "c"], "delay": "9ms"},
        {"at": 10, "for": 10, "kind": "link", "link": ["a", "b"], "up": False},
        {"at": 30, "for": 10, "kind": "partition", "nodes": ["d"]},
        {"at": 50, "kind": "asynchrony", "loss": 1},
    ]
    feed = replay(virtual(file, {"events": events}))

    def flights_at(time_s):
        return [("".join(flight.route), flight.delay_s) for flight in feed.state_at(time_s)["flights"]]

    assert flights_at(5) == [("abd", pytest.approx(0.010))]
    assert flights_at(15) == [("acd", pytest.approx(0.014))]
    assert flights_at(35) == [("abd", None)]
    assert len(feed.state_at(35)["partitioned"]) == 4
    assert flights_at(55) == [("ab", None)]


@pytest.mark.parametrize("folder", STORED_RUNS, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_a_folder_of_an_earlier_format_replays_with_what_it_has(folder, tmp_path):
    feed = Feed(RunFolder.open(shutil.copytree(folder, tmp_path / "run")))
    feed.refresh(run_ended=True)
    end_s = feed.history(0, None)["end_s"]
    state, plots = feed.state_at(math.inf, 0), plots_of(feed, 0, end_s)
    assert len(state["options"]) == len(feed.scene()["options"])
    assert state["figures"]["mlu_mean"] == pytest.approx(max(state["loads"]), abs=1e-3)
    assert state["figures"].get("goodput_bps") != 0
    assert plots["load"]["busiest link"]


def test_the_age_is_flat_while_messages_come_just_as_samples_are_taken(virtual):
    plots = plots_of(replay(virtual("lesson-queue", {"duration": 60})), 5, 60)
    # A reply is 25 ms old when it comes, and the next comes 100 ms later.
    assert plots["age"]["mean"] == pytest.approx([0.075] * len(plots["age"]["mean"]), rel=0.01)


def test_a_replay_says_why_its_run_failed(tmp_path):
    class Divider(netloop.RoutingProtocol):
        rounds: int = 3

        async def source(self, node, flow):
            async for _ in self.measurements(node, flow):
                node.record("share", 1 / self.rounds)

    events = [{"at": 1, "kind": "protocol", "rounds": 0}]
    with pytest.raises(netloop.RunError):
        netloop.run("lesson-flapping", protocol=Divider, events=events, runtime="virtual", out=tmp_path / "run")
    feed = Feed(RunFolder(tmp_path / "run"))
    feed.refresh(run_ended=True)
    assert "ZeroDivisionError" in feed.state_at(math.inf)["failure"]
