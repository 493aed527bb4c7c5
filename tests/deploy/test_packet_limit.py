"""Scenarios that are sure to hold too many packets. The diamond's links serve 5,000 a second, and it runs for 60 s."""

import pytest

from netloop.deploy.packet_limit import check_held_packets
from netloop.topologies.errors import InputError

HUGE = {"traffic.model": "packet", "topology.buffer": 10**9}
OVERLOAD = {"demands.0.rate": "1010000pps"}
FLOOD = {"kind": "cross", "link": ["b", "d"], "rate": "1005000pps"}
ONE_PATH = {"demands.0.paths": [["a", "b", "d"]]}


def floods(buffer):
    links = [list(ends) for ends in ("ab", "ba", "bd", "db", "ac", "ca", "cd", "dc")]
    return {"topology.buffer": buffer, "demands": [], "events": [FLOOD | {"link": link} for link in links]}


REFUSED = {
    "a demand": (OVERLOAD, "60,000,0.. packets.* a→b is overloaded"),
    "cross traffic": ({"demands": [], "protocol.name": "erica", "events": [FLOOD]}, "60,000,0.. packets.* b→d is"),
    "a later link": (
        ONE_PATH | {"demands.0.rate": "1005000pps", "topology.links.0.capacity": "2Mpps"},
        "60,000,0.. packets.* b→d is",
    ),
    "events": (
        {
            **ONE_PATH,
            "topology.buffer": 100,
            "events": [
                {"at": 10, "kind": "demand", "from": "a", "to": "d", "rate": "1005000pps"},
                {"at": 30, "kind": "link", "link": ["a", "b"], "buffer": 10**9},
            ],
        },
        "30,000,0.. packets",
    ),
    "many links": (floods(2_000_000), "16,000,2.. packets"),
    "a long delay": (
        OVERLOAD | {"topology.buffer": 100, "topology.capacity": "2Mpps", "topology.delay": "20s"},
        "20,200,000 in flight",
    ),
}
ALLOWED = {
    "a buffer that never fills": {},
    "flow links": OVERLOAD | {"traffic.model": "flow"},
    "a short run": OVERLOAD | {"duration": 9},
    "small buffers": floods(1_000_000),
    "a controller that lowers the rate": OVERLOAD | {"protocol.name": "erica"},
    "a second path with room": OVERLOAD | {f"topology.links.{entry}.capacity": "2Mpps" for entry in (2, 3)},
    "an earlier link that drops the excess": OVERLOAD | ONE_PATH | {"topology.links.0.buffer": 100},
    "random loss that removes the excess": OVERLOAD | {"topology.loss": 0.999},
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_scenario_that_must_pass_the_limit_is_refused(read, diamond, case):
    settings, message = REFUSED[case]
    with pytest.raises(InputError, match=message) as refusal:
        check_held_packets(read(diamond, HUGE | settings))
    assert "the limit is 10,000,000" in str(refusal.value)


def test_a_link_with_a_capacity_trace_counts_with_the_trace(read, diamond, tmp_path):
    trace = tmp_path / "capacity.csv"
    settings = HUGE | ONE_PATH | OVERLOAD | {"topology.links.0.capacity_trace": str(trace)}
    trace.write_text("time,capacity\n0s,8Gbps\n30s,40Mbps\n")  # 10,000 packets a second in the second half
    with pytest.raises(InputError, match=r"by 60 s, .* 30,000,0.. packets"):
        check_held_packets(read(diamond, settings))


@pytest.mark.parametrize("case", ALLOWED)
def test_a_scenario_that_need_not_pass_the_limit_is_allowed(read, diamond, case):
    assert check_held_packets(read(diamond, HUGE | ALLOWED[case])) is None


@pytest.mark.parametrize("command", [["check"], ["run", "--runtime=virtual"], ["run"]], ids=" ".join)
def test_a_command_refuses_a_huge_buffer_under_overload_before_it_starts(cli, write_scenario, diamond, command):
    settings = [f"--set={key}={value}" for key, value in (HUGE | OVERLOAD).items()]
    done = cli(*command, write_scenario(diamond), *settings)
    assert done.code == 2
    assert "the limit is 10,000,000" in done.stderr
