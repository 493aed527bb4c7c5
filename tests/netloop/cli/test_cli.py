import json
from pathlib import Path

import pytest


def test_list_names_the_bundled_scenarios_and_protocols(cli):
    listing = cli("list", "--json").json
    assert {"mci", "mate", "mci-paper", "mate-paper"} <= {entry["name"] for entry in listing["scenarios"]}
    assert {"spsa", "shortest", "ecmp"} <= {entry["name"] for entry in listing["protocols"]}


def test_check_counts_what_it_read(cli):
    facts = cli("check", "mci", "--json").json
    # The routing paper's network: 19 nodes, and 20 demands of 11.5 Mbit/s on 78 paths.
    assert [facts[key] for key in ("nodes", "demands", "paths", "total_demand_bps")] == [19, 20, 78, 230e6]
    assert facts["warnings"] == []


def test_check_says_what_it_assumed_and_warns_on_standard_error(cli, write_scenario):
    done = cli("check", write_scenario('topology.links = [{ from = "a", to = "b" }]'))
    assert done.code == 0
    assert "2 directed links" in done.stdout
    assert "assumed   capacity" in done.stdout
    assert "no demands" in done.stderr


def test_solve_takes_settings(cli, write_scenario, diamond):
    solution = cli("solve", write_scenario(diamond), "--set", "demands.0.rate=10Mbps", "--json").json
    assert solution["metrics"]["cost_optimum"] == pytest.approx(4 * 0.25**2)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["run", "mcii"], 'Did you mean "mci"?'),
        (["run", "mci", "--set", "asynchrony.loss"], "KEY=VALUE"),
        (["run", "mci", "--set", "protocol.perod=1s"], "protocol.perod: unknown key"),
        (["run", "mci", "--duration=-5s"], "negative"),
        (["run", "mci", "--speed", "0"], "above zero"),
        (["run", "mci", "--workers", "0"], "1 or more"),
        (["run", "mci", "--runtime", "virtal"], 'Did you mean "virtual"?'),
        (["run", "mci", "--sped", "5"], "--help"),
        (["run", "mci", "--set=speed=max", "--external=x"], "Give a number"),
        (["margin", "mci", "--vary=seed.0", "--until=gap>1"], "single value"),
        (["export", "."], "not a run folder"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_leaves_nothing(cli, tmp_path, arguments, said):
    done = cli(*arguments, cwd=tmp_path)
    assert (done.code, done.stdout) == (2, "")
    assert len(done.stderr.splitlines()) == 1
    assert said in done.stderr
    assert not list(tmp_path.iterdir())


def test_with_json_an_error_is_one_object_too(cli, write_scenario, diamond):
    done = cli("check", write_scenario(diamond.replace('"24Mbps"', "24")), "--json")
    assert done.code == 2
    assert "net.toml, demands[0].rate" in done.json["error"]


def test_a_run_prints_the_summary_that_it_leaves_in_its_folder(cli, write_scenario, diamond, tmp_path):
    done = cli(
        "run", write_scenario(diamond), "--runtime=virtual", "--seed=7", "--duration=20s", "--json", cwd=tmp_path
    )
    summary, folder = done.json, Path(done.json["out"])
    assert done.code == 0
    assert folder.parent.samefile(tmp_path / "runs")
    files = {"scenario.toml", "summary.json", "run.sqlite", "report.html", "run.log"}
    assert {file.name for file in folder.iterdir()} == files
    assert json.loads((folder / "summary.json").read_text()) == summary
    identity = {"format": 1, "scenario": "net", "protocol": "spsa", "runtime": "virtual", "seed": 7}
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
