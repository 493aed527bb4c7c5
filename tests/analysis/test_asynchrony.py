"""What a run records of its messages, and the reports that are made of that."""

import json
from pathlib import Path

import pandas
import pytest

from netloop.analysis import trace


def agent(run, name):
    return next(found for found in run.summary.details["agents"] if found["agent"] == name)


def test_information_is_as_old_as_its_way_through_the_monitor_and_its_wait(virtual, diamond):
    run = virtual(diamond, {"asynchrony.delay": "200ms"})
    assert agent(run, "b: counters")["age_mean_s"] == pytest.approx(0.205)
    # Polled at 0.5 s and read 0.205 s later, it is acted on at 2 s: the report arrives just after 1.1 s.
    assert agent(run, "a: source a→d")["age_mean_s"] == pytest.approx(2 - 0.705, abs=0.01)
    assert agent(run, "b: counters")["late"] == 60


def test_lost_and_overtaken_messages_are_counted_for_their_receiver(virtual, diamond):
    run = virtual(diamond, {"asynchrony.loss": 0.25, "asynchrony.jitter": "2s", "duration": 4000})
    polled = agent(run, "b: counters")
    assert polled["lost"] == pytest.approx(1000, rel=0.1)
    # The next poll survives with a chance of 3/4, and two jitters differ by half their range with 1/8.
    assert polled["out_of_order"] == pytest.approx(3000 * 0.75 / 8, rel=0.15)
    assert sum(found["lost"] for found in run.summary.details["agents"]) == run.summary.messages.dropped


def test_delay_shifts_a_measurement_off_its_perturbation(virtual, diamond):
    overlaps = [
        virtual(diamond, {"protocol.feedback": "total", "asynchrony.delay": delay}).summary.metrics["overlap"]
        for delay in ("0ms", "200ms")
    ]
    assert overlaps == pytest.approx([0.995, 0.795], abs=0.01)


def test_a_late_window_of_a_virtual_run_has_the_messages_that_it_would_have_stored(virtual, diamond, monkeypatch):
    changes = {"asynchrony.jitter": "100ms"}
    whole = virtual(diamond, changes).stored_run
    for module in ("deploy.simulation", "analysis.trace"):
        monkeypatch.setattr(f"netloop.{module}.TRACED_IN_VIRTUAL_TIME", 10)
    cut = virtual(diamond, changes).stored_run
    assert not trace.stored_arrows(cut.folder, cut.scenario, 40, 42)
    assert (
        trace.arrows(cut.folder, cut.scenario, 40, 42)
        == trace.stored_arrows(whole.folder, whole.scenario, 40, 42)
        != []
    )


def test_a_trace_has_a_flow_from_each_sending_to_its_arrival(cli, virtual, awkward, awkward_names):
    summary = virtual(awkward).summary
    events = cli("export", summary.out, "--format=perfetto").json["traceEvents"]
    assert {event["args"]["name"] for event in events if event["ph"] == "M"} == set(awkward_names)
    assert (
        sum(event["ph"] == "s" for event in events)
        == sum(event["ph"] == "f" for event in events)
        == summary.messages.sent
    )


@pytest.mark.parametrize(("kind", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_figures_come_as_files(cli, virtual, diamond, kind, magic):
    figures = cli("report", virtual(diamond).summary.out, "--figures", kind, "--json").json["figures"]
    assert len(figures) == 5
    assert all(Path(file).read_bytes().startswith(magic) for file in figures)


def test_parquet_holds_what_csv_does(cli, virtual, diamond, tmp_path):
    out = virtual(diamond).summary.out
    cli("export", out, "--out", tmp_path / "series.csv")
    stored = pandas.read_parquet(cli("export", out, "--format=parquet", "--json").json["out"])
    pandas.testing.assert_frame_equal(stored, pandas.read_csv(tmp_path / "series.csv"))


@pytest.mark.slow
def test_a_comparison_tells_the_host_from_the_network(cli, virtual, write_scenario, diamond, tmp_path):
    file = write_scenario(diamond.replace("60s", "5s"))
    real, emulated = cli("run", file, "--json").json, virtual(file).summary
    compared = cli("report", emulated.out, real["out"], "--json", cwd=tmp_path).json
    assert compared["host"][0]["figures"]["lateness_p99_s"] == [0, real["fidelity"]["lateness_p99_s"]]
    assert "what the host added" in (tmp_path / "comparison.html").read_text(encoding="utf-8")
    assert json.loads(cli("timeline", real["out"], "--at=1", "--for=2", "--json").stdout)["messages"] >= 12
