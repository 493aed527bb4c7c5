"""The `processes` runtime, with real processes and a real broker. The host may be busy, so no run need be faithful."""

import statistics

import pytest

from netloop.analysis.store import read_records


def rates_bps(details):
    return [path["rate_bps"] for path in details["paths"]]


def messages_read(records, role):
    """Returns how many messages each agent of this role has read."""
    return {agent: series.values.sum() for agent, series in records["messages_read"].items() if f": {role}" in agent}


@pytest.mark.parametrize("broker", [pytest.param("mosquitto", marks=pytest.mark.slow), "embedded"], indirect=True)
def test_mci_runs_as_19_processes_and_agrees_with_virtual_time(launch, virtual, broker):
    run = launch("mci", "--duration", "25s", "--broker", broker)
    run.wait_to_say("emulation started")
    assert len(run.nodes()) == 19
    summary, expected = run.finish(), virtual("mci", {"duration": "25s"})
    assert (summary["status"], summary["processes"], summary["duration_s"]) == ("completed", 19, 25)
    assert summary["fidelity"]["lost_on_bus"] == 0
    records = read_records(run.folder / "run.sqlite")
    # The clock fixes the number of polls and readings. On a busy host, the last of the 26 rounds may miss the end.
    for role in ("counters", "monitor"):
        assert messages_read(records, role) == pytest.approx(messages_read(expected.stored_run.series, role), rel=0.05)
    # The number of reports is random, as a monitor reports when a noisy slope changes, or else every fourth period.
    reports = messages_read(records, "source")
    assert len(reports) == 20
    assert min(reports.values()) >= 24 // 4
    # From a cost of 3,009, both come to about 7.
    assert summary["metrics"]["cost"] == pytest.approx(expected.summary.metrics["cost"], rel=0.1)
    assert f"{broker} broker" in (run.folder / "run.log").read_text()


def test_events_and_thinning_cross_between_processes(launch, write_scenario, diamond):
    events = """
        [[events]]
        at = "6s"
        kind = "link"
        link = ["a", "b"]
        capacity = "2000pps"
        [[events]]
        at = "6s"
        kind = "cross"
        path = ["a", "c", "d"]
        rate = "3000pps"
    """
    run = launch(write_scenario(diamond + events), "--set=protocol.name=shortest", "--duration=14s", "--speed=8")
    run.finish()
    offered = read_records(run.folder / "run.sqlite")["offered_pps"]
    assert offered["b→d"].values[-4:].mean() == pytest.approx(2000, rel=0.05)
    assert offered["c→d"].values[-4:].mean() == pytest.approx(3000, rel=0.05)


def test_workers_group_awkwardly_named_nodes_and_route_as_in_virtual_time(launch, virtual, write_scenario, awkward):
    run = launch(write_scenario(awkward), "--workers=3", "--speed=10")
    run.wait_to_say("emulation started")
    assert len(run.nodes()) == 3
    summary = run.finish()
    assert (summary["status"], summary["processes"], summary["warnings"]) == ("completed", 3, [])
    assert rates_bps(summary["details"]) == pytest.approx(rates_bps(virtual(awkward).summary.details), rel=0.1)


@pytest.mark.slow
def test_abr_in_processes_conserves_packets_and_agrees_with_virtual_time(launch, virtual):
    summary = launch("abr-three-node", "--duration=300s", "--speed=20").finish()
    packets = summary["details"]["packets"]
    assert packets["in"] == packets["out"] + packets["dropped"] + packets["queued"] + packets["in_flight"]
    assert 0 <= packets["in_flight"] < 20
    others = [virtual("abr-three-node", {"duration": 300, "seed": seed}).summary.metrics for seed in range(20)]
    for name in ("cost", "variation", "utilisation"):
        values = [metrics[name] for metrics in others]
        assert summary["metrics"][name] == pytest.approx(statistics.mean(values), abs=4 * statistics.stdev(values))


@pytest.mark.parametrize(("model", "loaded"), [("flow", False), ("packet", True)])
def test_nodes_load_numba_only_for_packet_links(launch, diamond_file, model, loaded):
    run = launch(diamond_file, "--duration=1h", f"--set=traffic.model={model}")
    run.wait_to_say("emulation started")
    assert any("llvmlite" in region.path for region in run.nodes()[0].memory_maps()) is loaded


@pytest.mark.slow
@pytest.mark.parametrize("model", ["flow", "packet"])
def test_deliveries_and_delays_agree_with_virtual_time(launch, virtual, write_scenario, diamond, model):
    """One path is overloaded, and a second demand joins it halfway. Each link is in a process of its own."""
    joining = f'[[demands]]\nfrom = "b"\nto = "d"\nrate = "8Mbps"\n[traffic]\nmodel = "{model}"\n'
    file = write_scenario(
        diamond.replace("60s", "20s").replace("5ms", "200ms") + joining + '[protocol]\nname = "shortest"'
    )
    summary, expected = launch(file, "--speed=3").finish(), virtual(file).summary
    names = "goodput_bps", "loss_ratio", "delay_mean_s", "delay_p99_s", "queue_delay_mean_s", "queue_delay_p99_s"
    assert [summary["metrics"][name] for name in names] == pytest.approx(
        [expected.metrics[name] for name in names], rel=0.03
    )
    for demand, in_virtual_time in zip(summary["details"]["demands"], expected.details["demands"], strict=True):
        for name in ("sent_bps", "delivered_bps", "lost_bps", "delay_mean_s", "delay_p99_s"):
            assert demand[name] == pytest.approx(in_virtual_time[name], rel=0.03), name
