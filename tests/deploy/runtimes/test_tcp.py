"""TCP on packet links in real time."""

import pytest

# Two workers hold a and b, and c and d. So packets and ACKs change process in the middle of their way.
LINE = """\
warmup = "0s"
[topology]
capacity = "4Mbps"
delay = "0.1ms"
buffer = 25
links = [{ from = "a", to = "b" }, { from = "b", to = "c", delay = "100ms" }, { from = "c", to = "d" }]
[traffic]
model = "packet"
packet_size = "1000B"
service = "fixed"
[protocol]
name = "none"
[[demands]]
from = "a"
to = "d"
"""
TCP = 'transport = "reno"\nconnections = 3\n'


def test_tcp_between_two_slow_workers_is_faithful_and_does_what_it_does_in_virtual_time(
    launch, write_scenario, virtual
):
    # At this speed, a batch or a timer may be 0.6 s of wall time late. The run has three round trips, and losses.
    file = write_scenario(LINE + TCP)
    expected = virtual(file, {"duration": "0.65s"}).summary.metrics
    summary = launch(file, "--duration=0.65s", "--speed=0.15", "--workers=2").finish()
    assert summary["fidelity"]["faithful"]
    assert summary["fidelity"]["tcp_lateness_p99"] is not None
    assert expected["loss_ratio"] > 0
    for metric in ("goodput_bps", "tcp_goodput_bps", "loss_ratio", "queue_delay_mean_s"):
        assert summary["metrics"][metric] == pytest.approx(expected[metric], rel=0.1), metric


def test_tcp_whose_round_trip_is_shorter_than_the_way_through_the_broker_is_unfaithful(launch, write_scenario):
    # A tenth of a round trip is a microsecond of wall time, and a tenth of a period is a whole second.
    file = write_scenario(LINE + TCP)
    run = launch(file, "--duration=20s", "--speed=20000", "--workers=2", "--set=protocol.period=200000s")
    fidelity = run.finish()["fidelity"]
    assert not fidelity["faithful"]
    assert any("TCP" in reason for reason in fidelity["reasons"])
    assert f"--speed {fidelity['safe_speed']:g}" in run.stderr


def test_tcp_can_be_injected_into_a_run_on_the_fifo_kernel(cli, detached, write_scenario, until_past):
    detached(write_scenario(LINE + 'rate = "1Mbps"\n'), "--duration=1h", "--workers=2", "--speed=8")
    injected = cli("inject", "cross", "link=b,c", "pattern=tcp", "connections=8", "--json")
    assert injected.code == 0, injected.stderr
    assert "too fast" in injected.stderr
    until_past(injected.json["at_s"] + 4)
    summary = cli("stop", "--json").json
    assert (summary["status"], summary["incidents"]) == ("stopped", [])
    assert summary["fidelity"]["tcp_lateness_p99"] is not None
    assert summary["metrics"]["drops"] > 0  # the demand alone takes a quarter of the link
