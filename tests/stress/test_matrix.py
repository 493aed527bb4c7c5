"""Every protocol, with each runtime, link model and kind of event, works or is refused with the reason."""

import json

import pytest

import netloop
from netloop.agents import registry

ABR = ("structured", "open-loop", "erica", "erica-plus", "erica-opt", "binary")
NEED_QUEUES = {*ABR, "rcp", "proportional", "buffer-ipa"}
OPTIONS = {
    "buffer-ipa": {"protocol.increase": "100pps", "protocol.update_every": "5s", "protocol.largest": 10},
    "pricing": {"protocol.classes": [{"calls": 1, "holding": "2s", "top_price": 1}], "demands.0.rate": "50pps"},
}
SLOW = {"duration": "24s", "topology.capacity": "200pps", "demands.0.rate": "240pps"}
EVENTS = [
    {"at": 2, "for": 3, "kind": "cross", "link": ["b", "d"], "rate": "80pps"},
    {"at": 4, "for": 3, "kind": "demand", "from": "a", "to": "d", "rate": "100pps"},
    {"at": 6, "for": 2, "kind": "link", "link": ["b", "d"], "up": False},
    {"at": 9, "kind": "crash", "node": "b"},
    {"at": 10, "kind": "restart", "node": "b"},
    {"at": 11, "for": 2, "kind": "partition", "nodes": ["a"]},
    {"at": 13, "for": 2, "kind": "asynchrony", "loss": 0.5, "jitter": "300ms"},
]

COMBINATIONS = [(name, model) for name in registry.installed() for model in ("flow", "packet")]
REFUSED = [(name, model) for name, model in COMBINATIONS if model == "flow" and name in NEED_QUEUES]
WORKING = [combination for combination in COMBINATIONS if combination not in REFUSED]


def settings(name, model):
    return SLOW | {"protocol.name": name, "traffic.model": model, "events": EVENTS} | OPTIONS.get(name, {})


@pytest.mark.parametrize("runtime", ["virtual", "processes", "docker"])
@pytest.mark.parametrize(("name", "model"), REFUSED)
def test_a_protocol_that_needs_queues_is_refused_on_flow_links(name, model, runtime, write_scenario, diamond, tmp_path):
    with pytest.raises(netloop.InputError, match=r"traffic\.model.*packet"):
        netloop.run(write_scenario(diamond), settings(name, model), runtime=runtime, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("name", "model"), WORKING)
def test_in_virtual_time_a_failed_link_is_idle_and_traffic_outlives_the_events(name, model, virtual, diamond):
    run = virtual(diamond, settings(name, model))
    assert run.mean("utilisation", "b→d", 6, 8) == 0
    assert run.mean("offered_pps", "a→b", 15) + run.mean("offered_pps", "a→c", 15) > 0


@pytest.mark.soak
@pytest.mark.timeout(900)
@pytest.mark.parametrize("runtime", ["processes", "docker"])
@pytest.mark.parametrize(("name", "model"), WORKING)
def test_in_real_time_a_run_completes_with_the_metrics_of_a_virtual_one(name, model, runtime, cli, virtual, diamond):
    folder = virtual(diamond, settings(name, model)).stored_run.folder
    summary = cli("run", folder.scenario, "--runtime", runtime, "--speed=8", "--json").json
    assert (summary["status"], summary["fidelity"]["lost_on_bus"], summary["warnings"]) == ("completed", 0, [])
    assert summary["metrics"].keys() == json.loads(folder.summary.read_text())["metrics"].keys()
