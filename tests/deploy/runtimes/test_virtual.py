from pathlib import Path

import pytest

from netloop.analysis.store import read_records

NOISY = {"duration": "20s", "asynchrony.loss": "0.1", "asynchrony.jitter": "200ms", "asynchrony.drift": "0.01"}


def records(folder):
    return {
        (metric, subject): (series.times_s.tolist(), series.values.tolist())
        for metric, subjects in read_records(Path(folder, "run.sqlite")).items()
        for subject, series in subjects.items()
    }


@pytest.mark.parametrize("name", ["mci", "mci-paper"])
def test_a_seed_gives_identical_records_whatever_the_hash_seed(cli, name):
    arguments = ["run", name, "--runtime=virtual", "--json", *(f"--set={key}={value}" for key, value in NOISY.items())]
    first, second = (records(cli(*arguments, env={"PYTHONHASHSEED": seed}).json["out"]) for seed in ("1", "2"))
    assert first
    assert first == second


def test_a_run_folders_scenario_repeats_the_run_and_another_seed_does_not(virtual, awkward):
    original = virtual(awkward, NOISY | {"seed": 9}).summary.out
    resolved = Path(original, "scenario.toml")
    assert records(virtual(resolved).summary.out) == records(original)
    assert records(virtual(resolved, {"seed": 10}).summary.out) != records(original)
