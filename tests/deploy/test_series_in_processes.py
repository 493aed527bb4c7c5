"""Workers get series and traces from the run's stored scenario."""

import pytest

SCENARIO = """
warmup = 0
[topology]
links = [{ from = "a", to = "b" }, { from = "b", to = "c", capacity_trace = "link.up" }]
[traffic]
file = "series.csv"
[protocol]
name = "shortest"
"""


@pytest.mark.slow
@pytest.mark.parametrize("model", ["flow", "packet"])
def test_workers_follow_a_series_and_a_capacity_trace(launch, write_scenario, model):
    file = write_scenario(SCENARIO)
    # The trace allows 12 Mbit/s for 50 ms, and 4 for the next 150: 6 on average.
    (file.parent / "link.up").write_text("".join(f"{time}\n" for time in (*range(1, 50), *range(50, 201, 3))))
    (file.parent / "series.csv").write_text("time,from,to,rate\n0s,a,c,2Mbps\n10s,a,c,30Mbps\n")
    summary = launch(file, f"--set=traffic.model={model}", "--speed=4").finish()
    goodputs_bps = [stretch["goodput_bps"] for stretch in summary["details"]["stretches"]]
    assert goodputs_bps == pytest.approx([2e6, 6e6], rel=0.06)
