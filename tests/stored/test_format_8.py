"""Folders in format 8 open whole in every later release. The files under format-8/ are never changed."""

import json
import math
import shutil
from pathlib import Path

import pytest

import netloop
from netloop.analysis.folder import RunFolder
from netloop.dashboard.feed import Feed


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format-8"), tmp_path / "stored")


def test_a_typed_scenario_and_its_run_keep_their_hosts_and_the_demands_of_those(stored):
    for scenario in (netloop.load(stored / "typed.toml"), netloop.load(stored / "ping")):
        client, server = scenario.hosts
        assert (client.node, client.pcap, client.command) == ("a", True, "ping -c 5 -i 0.2 server\necho done\n")
        assert (server.node, server.pcap, server.command) == ("12", False, ("echo", "two words", "3"))
        rates_bps = {name: demand.rate_bps for name, demand in scenario.named_demands.items()}
        assert rates_bps == {"client→server": 5e6, "a→12": 1e6, "server→client": math.inf}
        assert scenario.demands_matching(scenario.events[0]) == ["client→server"]
        assert (scenario.traffic.model, scenario.traffic.packet_size_bytes) == ("packet", 1500)


def test_a_run_with_hosts_is_scored_and_shown_as_it_was(stored):
    summary = json.loads((stored / "ping/summary.json").read_text(encoding="utf-8"))
    for file in ("summary.json", "optima.json"):
        (stored / "ping" / file).unlink()
    scored = netloop.open_run(stored / "ping")
    for key, value in summary["metrics"].items():
        assert scored.metrics[key] == (value and pytest.approx(value, rel=1e-4, abs=1e-6)), key
    assert [host["exit_code"] for host in scored.summary["real_hosts"]] == [0, 0]
    assert "5 packets transmitted, 5 received" in scored.host_output("client")
    assert [(host["sent"], host["received"]) for host in scored.summary["details"]["hosts"]] == [(5, 5), (5, 5)]
    feed = Feed(RunFolder(stored / "ping"))
    feed.refresh(run_ended=True)
    assert feed.state_at(math.inf)["time_s"] == pytest.approx(3)
