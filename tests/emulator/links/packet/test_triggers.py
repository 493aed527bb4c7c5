import pytest


def test_an_agent_is_woken_when_its_queue_crosses_a_threshold_though_the_rate_changes(emulate):
    woken_s = []

    async def agent(node):
        await node.links["b"].until(lambda counters: counters.highest >= 80)
        woken_s.append(node.now)

    faster = {"at": 0.02, "kind": "demand", "from": "a", "to": "d", "rate": "9000pps"}
    steady = {"traffic.model": "packet", "traffic.service": "fixed", "traffic.arrivals": "paced", "duration": 1}
    emulate(steady | {"events": [faster]}, a=agent)
    assert woken_s == [pytest.approx(0.02 + 60 / 4000, abs=0.0005)]  # 20 packets by then, and 4,000 more a second
