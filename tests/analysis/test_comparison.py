"""The report that compares several runs."""

import json

import pytest


@pytest.mark.slow
def test_a_comparison_separates_the_hosts_effect_from_the_networks(cli, virtual, write_scenario, diamond, tmp_path):
    file = write_scenario(diamond.replace("60s", "5s"))
    real_summary = cli("run", file, "--json").json
    virtual_summary = virtual(file).summary
    comparison = cli("report", virtual_summary.out, real_summary["out"], "--json", cwd=tmp_path).json
    assert comparison["host"][0]["figures"]["lateness_p99_s"] == [0, real_summary["fidelity"]["lateness_p99_s"]]
    assert "what the host added" in (tmp_path / "comparison.html").read_text(encoding="utf-8")
    # The real-time run has stored its message trace too.
    assert json.loads(cli("timeline", real_summary["out"], "--at=1", "--for=2", "--json").stdout)["messages"] >= 12
