"""Scoring a protocol that has no evaluator of its own."""

import pytest

import netloop


def test_a_protocol_with_no_evaluator_is_scored_by_what_it_and_the_links_record(virtual, echo):
    summary, stored_run = virtual(echo, report=True)
    assert summary.metrics["round_trip_s"] == pytest.approx(4 * 0.005)
    assert summary.metrics["drops"] == pytest.approx(60 * (6000 - 5000), rel=0.1)
    assert (summary.metrics["packets_seen"], "packets" in summary.details) == (1, False)
    assert "round_trip_s" in stored_run.folder.report.read_text()
    with pytest.raises(netloop.InputError, match="no exact answer"):
        netloop.solve(echo)
