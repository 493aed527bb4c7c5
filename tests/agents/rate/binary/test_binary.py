"""Binary feedback. Expected values are the paper's, and those of a separate slot-by-slot simulation."""

import numpy as np
import pytest

import netloop
from netloop.agents.rate.binary.laws import gap_chances

INDICES = {"index_t1": 28.1, "index_t2": 29.1, "index_t3": 1, "index_t4": 1}


@pytest.mark.parametrize(("variation", "variance"), [(None, 6), (1.0, 4), (3.0, 36)])
def test_gaps_are_shifted_and_have_their_mean_and_variance(variation, variance):
    chances = gap_chances(5, 2.0, variation)
    slots = np.arange(len(chances))
    assert (chances[:5].sum(), chances @ slots, chances @ (slots - 7) ** 2) == pytest.approx((0, 7, variance), abs=1e-3)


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


def test_efci_runs_on_any_abr_scenario_and_keeps_its_bottleneck_busy(virtual):
    switches = virtual("abr-three-node", {"protocol.name": "binary", "duration": 5000}).summary.details["switches"]
    assert switches[-1]["utilisation"] > 0.9
    assert switches[-1]["queue_mean"] == pytest.approx(25, abs=10)
