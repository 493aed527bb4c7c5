"""Dumbbells against what ns-3 3.37 measured on them.

docs/studies/tcp-validation.md has the method, and explains two rows.
"""

import pytest

from netloop.emulator import accounting

NS3 = {
    "one flow": (1, "reno", 10, 0.04, {"buffer": 33}, (1.00, 22.9, 0.056)),
    "small buffer, with the two packets of ns-3's device": (1, "reno", 10, 0.04, {"buffer": 10}, (0.919, 3.6, 0.13)),
    "four flows, away from ns-3's phase effect": (4, "reno", 20, 0.03998, {"buffer": 67}, (1.00, 26.1, 0.22)),
    "codel": (4, "reno", 20, 0.04, {"queue": "codel"}, (1.00, 6.9, 0.56)),
    "pie": (4, "reno", 20, 0.04, {"queue": "pie"}, (1.00, 15.7, 0.40)),
    "red": (8, "reno", 20, 0.04, {"queue": "red", "queue_thresholds": [10, 30]}, (0.999, 16.2, 1.3)),
    "dctcp": (4, "dctcp", 100, 0.002, {"mark_at": 20}, (1.00, 2.1, 0)),
}


@pytest.mark.parametrize("name", NS3)
def test_utilisation_wait_and_loss_are_near_those_of_ns3(run_world, dumbbell, name):
    flows, transport, capacity_mbps, round_trip_s, queue, (utilisation, wait_ms, loss_percent) = NS3[name]
    ran = run_world(dumbbell(60, capacity_mbps, [round_trip_s] * flows, transport, **queue))
    delivered, wait_s, lost = (
        sum(ran.total(metric, str(flow), after_s=30) for flow in range(flows))
        for metric in (accounting.DELIVERED, accounting.WAIT_SUM, accounting.LOST)
    )
    assert ran.mean("utilisation", "l→r", after_s=30) == pytest.approx(utilisation, abs=0.03)
    assert 1000 * wait_s / delivered == pytest.approx(wait_ms, rel=0.2, abs=1)
    assert loss_percent / 1.5 <= 100 * lost / (delivered + lost) <= loss_percent * 1.5
