"""The cycle analysis. Expected values are the paper's, and those of a separate slot-by-slot simulation."""

import pytest

import netloop

INDICES = {"index_t1": 28.1, "index_t2": 29.1, "index_t3": 1, "index_t4": 1}


def test_analysis_and_emulation_give_the_papers_cycle(virtual):
    for metrics in (netloop.solve("binary").metrics, virtual("binary").summary.metrics):
        assert {name: metrics[name] for name in INDICES} == pytest.approx(INDICES, abs=0.5)
        assert metrics["queue_max_mean"] == pytest.approx(765, rel=0.02)


def test_the_buffer_for_an_overflow_chance_is_exceeded_that_often(virtual):
    buffer = netloop.solve("binary", protocol={"overflow": 0.2}).metrics["buffer"]
    highest = virtual("binary", {"duration": 2000}).stored_run.records["queue_max"]["switch→sink"].values
    assert (highest > buffer).mean() == pytest.approx(0.2, abs=0.12)


def test_efci_agrees_with_its_analysis(virtual):
    summary = virtual("binary-efci", {"duration": 300}).summary
    assert summary.metrics["queue_max_mean"] == pytest.approx(summary.details["analysis"]["queue_max_mean"], rel=0.05)
