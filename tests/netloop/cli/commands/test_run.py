import json
from pathlib import Path


def test_a_run_prints_the_summary_that_it_leaves_in_its_folder(cli, write_scenario, diamond, tmp_path):
    done = cli(
        "run", write_scenario(diamond), "--runtime=virtual", "--seed=7", "--duration=20s", "--json", cwd=tmp_path
    )
    summary = done.json
    folder = Path(summary["out"])
    assert done.code == 0
    assert folder.parent.samefile(tmp_path / "runs")
    files = {"optima.json", "overview.json", "scenario.toml", "summary.json", "run.sqlite", "report.html", "run.log"}
    assert {file.name for file in folder.iterdir()} == files | {"checksums.json"}
    assert json.loads((folder / "summary.json").read_text()) == summary
    identity = {"format": 8, "scenario": "net", "protocol": "spsa", "runtime": "virtual", "seed": 7}
    assert summary.items() >= (identity | {"status": "completed", "duration_s": 20}).items()
    metrics = {"cost_start", "cost", "cost_optimum", "gap", "max_utilisation", "drops", "drops_end_s", "settle_s"}
    assert set(summary["metrics"]) >= metrics
    assert "\x1b" not in done.stderr


def test_a_run_never_overwrites_a_folder(cli, tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    done = cli("run", "mci", "--runtime", "virtual", "--out", tmp_path)
    assert done.code == 2
    assert "--out" in done.stderr
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("summary.json", "mine")]


def test_a_summary_has_the_assumptions_that_check_lists(cli, write_scenario, diamond):
    file = write_scenario(diamond)
    assumed = cli("run", file, "--runtime=virtual", "--json").json["assumed"]
    assert assumed == cli("check", file, "--json").json["assumed"]
    assert assumed == ["packets of 500 bytes", "the protocol spsa (link-slopes)"]
