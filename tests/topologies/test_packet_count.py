"""The count of packets, and its warning. The diamond sends 6,000 a second over two links, for 60 s."""

import pytest

from netloop.topologies.packet_count import many_packets, packets_and_hops

PACKETS = {"traffic.model": "packet"}


def test_nine_billion_packets_get_a_warning_with_their_cost(read, diamond):
    fast = {"demands.0.rate": "120Gbps", "duration": 300}
    (warning,) = many_packets(read(diamond, PACKETS | fast))
    assert "9,000,000,000 packets" in warning
    assert "20 minutes" in warning  # 18 billion hops, at 15 million a second
    assert many_packets(read(diamond, fast)) == many_packets(read(diamond, PACKETS)) == []


def test_events_and_cross_traffic_are_counted(read, diamond):
    events = [
        {"at": 50, "kind": "demand", "from": "a", "to": "d", "rate": "0pps"},
        {"at": 10, "for": 2, "kind": "cross", "link": ["a", "b"], "rate": "1Mpps"},
    ]
    assert packets_and_hops(read(diamond, PACKETS | {"events": events})) == pytest.approx((2.3e6, 2.6e6))


def test_a_controlled_demand_counts_at_the_capacity_of_its_path(read, diamond):
    scenario = read(diamond, PACKETS | {"protocol.name": "erica", "demands.0.rate": "120Gbps"})
    assert packets_and_hops(scenario) == pytest.approx((5000 * 60, 2 * 5000 * 60))


def test_check_prints_the_warning(cli, write_scenario, diamond):
    done = cli("check", write_scenario(diamond), "--set=traffic.model=packet", "--set=demands.0.rate=120Gbps")
    assert "1,800,000,000 packets" in done.stderr
