"""The package as users and their tools meet it: as a wheel, from a git URL, and in an editor."""

import ast
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

needs_uv = pytest.mark.skipif(not shutil.which("uv"), reason="uv, which builds the package, is not on the PATH")
needs_node = pytest.mark.skipif(not shutil.which("node"), reason="Node.js, which runs pyright, is not on the PATH")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def source_files():
    return [
        Path(folder, name)
        for folder, _, names in os.walk(ROOT / "src/netloop", followlinks=True)
        for name in names
        if "__pycache__" not in folder and not name.startswith(".")
    ]


def copy_of_checkout(folder):
    """Leaves out what an earlier build made, which could stand in for a missing file."""
    generated = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "runs", "sweeps")
    return shutil.copytree(ROOT, folder / "source", symlinks=True, ignore=generated)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """uv builds the source distribution first, and the wheel from that, so this covers both."""
    folder = tmp_path_factory.mktemp("wheel")
    call("uv", "build", "--out-dir", folder, copy_of_checkout(folder))
    shutil.rmtree(folder / "source")
    return next(folder.glob("*.whl"))


@pytest.fixture
def git_url(tmp_path):
    source = copy_of_checkout(tmp_path)
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    call(*git, "init")
    call(*git, "add", ".")
    call(*git, "commit", "--no-gpg-sign", "--message", "Everything")
    return f"git+{source.as_uri()}"


@needs_uv
def test_the_wheel_holds_every_source_file_under_one_name(wheel):
    expected = {file.relative_to(ROOT / "src").as_posix() for file in source_files()}
    assert {"netloop/topologies/bundled/mci.toml", "netloop/docs/tutorials/lesson-queue.md"} <= expected
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


@needs_uv
@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git_url"])
def test_the_installed_package_runs_mci_with_nothing_else_on_the_path(origin, request, tmp_path):
    venv = tmp_path / "venv"
    call("uv", "venv", "--python", sys.executable, venv)
    package = request.getfixturevalue(origin)
    call("uv", "pip", "install", "--no-compile-bytecode", "--python", venv / "bin/python", package)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["PATH"] = str(venv / "bin")
    command = (venv / "bin/netloop", "run", "mci", "--duration", "5s", "--json")
    summary = json.loads(call(*command, cwd=tmp_path, env=environment))
    assert (summary["status"], summary["processes"]) == ("completed", 19)
    assert summary["metrics"]["cost"] < summary["metrics"]["cost_start"]
    assert "embedded broker" in Path(summary["out"], "run.log").read_text()


def pyright_errors(folder, *paths):
    command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable, *paths]
    report = json.loads(subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout)
    assert report["summary"]["filesAnalyzed"] > 0
    return [found for found in report["generalDiagnostics"] if found["severity"] == "error"]


@needs_node
@pytest.mark.slow
def test_pyright_resolves_every_import_of_the_source(tmp_path):
    """An editor can find everything that the source imports.

    pyright is given only the import statements, because checking the whole source takes it minutes.
    """
    statements = {
        ast.unparse(node)
        for file in source_files()
        if file.suffix == ".py"
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    assert "from netloop.loader import load_scenario" in statements
    (tmp_path / "imports.py").write_text("\n".join(sorted(statements)), encoding="utf-8")
    errors = pyright_errors(ROOT, tmp_path / "imports.py")
    assert not [e for e in errors if e.get("rule") == "reportMissingImports" or "unknown import" in e["message"]]


@needs_node
@pytest.mark.slow
def test_pyright_finds_no_error_in_a_starter_or_the_examples(cli, tmp_path):
    assert cli("new", "mine", cwd=tmp_path).code == 0
    assert cli("new", "rates", "--kind", "rate", cwd=tmp_path).code == 0
    assert cli("new", "windows", "--kind", "tcp", cwd=tmp_path).code == 0
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    assert pyright_errors(tmp_path) == []
