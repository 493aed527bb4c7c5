"""`mci-hosts` shows what its header says. A modelled CUBIC connection stands in for iperf3, so time can be virtual."""

import tomllib

import pytest

import netloop
from netloop.topologies.bundled import bundled_files

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def final_goodput_bps(protocol, *events):
    """Returns what the client's path delivers to one connection, from 12 s to 16 s after the connection starts."""
    scenario = tomllib.loads(bundled_files()["mci-hosts"].read_text(encoding="utf-8"))
    client, server = (host["node"] for host in scenario.pop("hosts"))
    there = next(demand for demand in scenario["demands"] if demand.get("hosts") == ["client", "server"])
    stand_in = {"from": client, "to": server, "name": "iperf3", "transport": "cubic", "paths": there["paths"]}
    scenario["demands"] = [stand_in, *(demand for demand in scenario["demands"] if "hosts" not in demand)]
    scenario |= {"duration": 16, "warmup": 12, "events": list(events)}
    scenario["protocol"]["name"] = protocol
    with netloop.Simulation(scenario) as simulation:
        simulation.advance(16)
        return simulation._evaluate().evaluation.details["demands"][0]["delivered_bps"]


def test_link_slopes_makes_room_on_a_link_of_20_mbps_and_shortest_paths_overload_it():
    assert final_goodput_bps("link-slopes") > 16e6
    assert final_goodput_bps("shortest") < 3e6


def test_a_failure_of_the_hosts_only_path_is_repaired():
    assert final_goodput_bps("link-slopes", {"at": 4, "kind": "link", "link": ["3", "12"], "up": False}) > 5e6
