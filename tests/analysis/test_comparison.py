"""The report that compares several runs."""

import json

import pytest

from netloop.agents.scoring.evaluator import Table
from netloop.analysis.comparison import comparison_page, read_runs


def compared(runs):
    return comparison_page(read_runs([run.stored_run.folder.path for run in runs], lambda *progress: None))


def headline_tables(page):
    return [part for part in page.parts if isinstance(part, Table) and part.headline]


def test_any_protocols_are_compared_in_one_table_with_no_empty_cell(virtual, diamond):
    names = "spsa", "shortest", "erica", "structured", "binary"
    runs = [virtual(diamond, {"protocol.name": name, "protocol.period": "100ms", "duration": 5}) for name in names]
    (table,) = headline_tables(compared(runs))
    rows = {name: cells for name, *cells in table.rows}
    assert {"delivered_share", "loss_ratio", "delay_p99_s", "mlu_peak", "fairness", "control_bps"} <= set(rows)
    assert [name for name, cells in rows.items() if "–" in cells and name != "oscillation_period_s"] == []


def test_routing_protocols_are_also_compared_by_both_gaps(virtual, diamond):
    page = compared([virtual(diamond, {"protocol.name": name}) for name in ("ecmp", "shortest")])
    names = [row[0] for row in headline_tables(page)[0].rows]
    assert names[names.index("gap") + 1] == "gap_measured"
    lines = {part.title: len(part.lines) for part in page.parts if hasattr(part, "lines")}
    assert lines == dict.fromkeys(["Goodput", "Busiest link", "Delay", "MLU ratio", "Cost", "Drops"], 2)


@pytest.mark.slow
def test_a_comparison_separates_the_hosts_effect_from_the_networks(cli, virtual, write_scenario, diamond, tmp_path):
    file = write_scenario(diamond.replace("60s", "5s"))
    real_summary = cli("run", file, "--json").json
    virtual_summary = virtual(file).summary
    comparison = cli("report", virtual_summary.out, real_summary["out"], "--json", cwd=tmp_path).json
    assert comparison["host"][0]["figures"]["lateness_p99_s"] == [0, real_summary["fidelity"]["lateness_p99_s"]]
    assert "what the machine added" in (tmp_path / "comparison.html").read_text(encoding="utf-8")
    # The real-time run has stored its message trace too.
    assert json.loads(cli("timeline", real_summary["out"], "--at=1", "--for=2", "--json").stdout)["messages"] >= 12


def test_finished_runs_are_compared_without_scoring_their_records_and_to_the_same_page(virtual, diamond, monkeypatch):
    events = [{"at": 20, "for": 5, "kind": "link", "link": ["a", node], "up": False} for node in "bc"]  # gives NaN
    settings = {"protocol.period": "1s", "events": events}
    runs = [virtual(diamond, settings | {"protocol.name": name}, report=True) for name in ("spsa", "erica")]
    folders = [run.stored_run.folder for run in runs]
    with monkeypatch.context() as patched:
        patched.delattr("netloop.analysis.stored_run.read_records")
        from_overviews = compared(runs).html()
    for folder in folders:
        folder.overview.unlink()
    assert compared(runs).html() == from_overviews
