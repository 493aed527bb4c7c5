"""What the solvers do with a stretch that takes them too long."""

import pytest

import netloop
from netloop.agents.scoring import network_optima, path_programs


def test_the_interior_point_method_finds_the_same_least_mlu(monkeypatch):
    by_simplex = netloop.solve("mci", events=[]).metrics["mlu_optimum"]
    monkeypatch.setattr(path_programs, "_MAX_SIMPLEX_WORK", -1)
    monkeypatch.delattr(path_programs._Program, "solve")
    assert netloop.solve("mci", events=[]).metrics["mlu_optimum"] == pytest.approx(by_simplex, rel=1e-6)


def test_fair_rates_that_take_too_long_are_left_out_and_the_run_says_so(virtual, diamond, monkeypatch):
    monkeypatch.setattr(network_optima, "_MAX_FAIR_WORK", 1)
    summary = virtual(diamond, {"demands.0.rate": "60Mbps", "duration": 5}).summary
    assert summary.metrics["fairness"] is None
    assert any("the fair rates" in warning for warning in summary.warnings)
