"""The metrics and the verdict of a routing run."""

import pytest


def test_a_routing_that_stays_congested_has_the_mm1k_cost_and_never_settles(virtual, diamond, mm1k_loss):
    metrics = virtual(diamond, {"protocol.name": "shortest"}).summary.metrics
    loss = mm1k_loss(1.2, 100)
    cost = 2 * (6000 * loss + (1.2 * (1 - loss)) ** 2)  # the model offers all 6,000 pps to both links
    assert (metrics["cost"], metrics["gap"]) == pytest.approx((cost, cost / (4 * 0.6**2) - 1))
    assert (metrics["drops_end_s"], metrics["settle_s"]) == (None, None)


def test_drops_and_settling_count_from_the_last_event(virtual, diamond):
    burst = {"at": 10, "for": 20, "kind": "cross", "link": ["b", "d"], "rate": "20Mbps"}
    summary = virtual(diamond, {"protocol.name": "ecmp", "events": [burst]}).summary
    assert [(part["start_s"], part["end_s"]) for part in summary.details["stretches"]] == [(0, 10), (10, 30), (30, 60)]
    assert summary.metrics["drops"] == pytest.approx(20 * 3000, rel=0.03)  # 8,000 offered and 5,000 served
    assert (summary.metrics["drops_end_s"], summary.metrics["settle_s"]) == (0, 0)


def test_the_verdict_says_when_even_the_optimum_overloads_a_link(virtual, diamond):
    verdicts = [
        virtual(diamond, {"demands.0.rate": rate}).stored_run.evaluation.verdict for rate in ("24Mbps", "60Mbps")
    ]
    assert ["do not fit" in verdict for verdict in verdicts] == [False, True]
