"""The package as users install it: built into a wheel, and run away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FOLDERS = {"src/netloop": "netloop"} | {
    name: f"netloop/{name}" for name in ("topologies", "emulator", "agents", "analysis", "deploy")
}

pytestmark = pytest.mark.skipif(not shutil.which("uv"), reason="uv, which builds the wheel, is not on the PATH")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from a copy, so that what an earlier build left cannot stand in for a missing file."""
    work = tmp_path_factory.mktemp("wheel")
    litter = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "runs")
    call(
        "uv",
        "build",
        "--wheel",
        "--out-dir",
        work,
        shutil.copytree(ROOT, work / "source", symlinks=True, ignore=litter),
    )
    shutil.rmtree(work / "source")
    return next(work.glob("*.whl"))


def test_the_wheel_holds_every_source_file_under_one_name(wheel):
    expected = {
        f"{package}/{file.relative_to(ROOT / folder).as_posix()}"
        for folder, package in FOLDERS.items()
        for file in (ROOT / folder).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts and not file.name.startswith(".")
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


@pytest.mark.slow
def test_the_installed_wheel_runs_mci_with_nothing_else_on_the_path(wheel, tmp_path):
    home = tmp_path / "environment"
    call("uv", "venv", "--python", sys.executable, home)
    call("uv", "pip", "install", "--python", home / "bin" / "python", wheel)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["PATH"] = str(home / "bin")
    command = (home / "bin" / "netloop", "run", "mci", "--duration", "5s", "--json")
    summary = json.loads(call(*command, cwd=tmp_path, env=environment))
    assert (summary["status"], summary["processes"]) == ("completed", 19)
    assert summary["metrics"]["cost"] < summary["metrics"]["cost_start"]
    assert "embedded broker" in Path(summary["out"], "run.log").read_text()
