"""`proportional` rests where C + gain × (target − queue) is what its connections can send."""

import pytest

PROTOCOL = {"protocol": {"name": "proportional", "period": "20ms", "target": 50}}


def test_connections_share_the_link_equally_with_the_queue_at_its_target(virtual, dumbbell):
    run = virtual(dumbbell | PROTOCOL | {"duration": "8s"})
    assert [flow["delivered_bps"] for flow in run.summary.details["flows"]] == pytest.approx([25e6] * 4, rel=0.01)
    assert run.mean("queue", "L→R", 6) == pytest.approx(50, abs=3)


def test_the_share_of_a_connection_that_ends_goes_to_the_others(virtual, dumbbell):
    ends = {"at": "2s", "kind": "demand", "from": "s0", "to": "d0", "rate": 0}
    run = virtual(dumbbell | PROTOCOL | {"duration": "6s", "events": [ends]})
    assert run.mean("utilisation", "s1→L", 4) == pytest.approx(0.1 / 3, rel=0.02)


def test_cross_traffic_lengthens_the_queue_by_its_rate_over_the_gain(virtual, dumbbell):
    cross = {"kind": "cross", "link": ["L", "R"], "rate": "200pps", "pattern": "constant"}
    run = virtual(dumbbell | PROTOCOL | {"duration": "8s", "events": [cross]})
    assert run.mean("queue", "L→R", 6) == pytest.approx(50 + 200 / 2, abs=4)
