"""Whole runs of binary feedback."""

import pytest


def test_efci_runs_on_any_abr_scenario_and_keeps_its_bottleneck_busy(virtual):
    switches = virtual("abr-three-node", {"protocol.name": "binary", "duration": 5000}).summary.details["switches"]
    assert switches[-1]["utilisation"] > 0.9
    assert switches[-1]["queue_mean"] == pytest.approx(25, abs=10)
