"""The tutorial, the docs' code and the examples run as they are written."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from netloop.cli.arguments import parser

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BRIEFLY = {
    "run": ["--duration=5s", "--workers=2"],
    "sweep": ["--duration=30s", "--seeds=1"],
    "margin": ["--duration=100s", "--seeds=1"],
    "tune": ["--iterations=2"],
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = (line.removeprefix("uv run ") for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line.partition(" > ")[0], comments=True)[1:] for line in lines if line.startswith("netloop ")]


def python(code, folder):
    (folder / "script.py").write_text(code, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_tutorial_goes_from_nothing_to_a_comparison_with_spsa(cli, tmp_path):
    for number, block in enumerate(blocks("docs/tutorial.md", "sh")):
        if number:
            (tmp_path / "mine/greedy.py").write_text(*blocks("docs/tutorial.md", "python"))
        for line in block.splitlines():
            assert (done := cli(*shlex.split(line)[1:], cwd=tmp_path)).code == 0, done.stderr
    rows = json.loads((tmp_path / "compared/summary.json").read_text())["rows"]
    assert [row["runs"] for row in rows] == [3] * 4
    assert list((tmp_path / "compared/figures").glob("*.pdf"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_has_the_flags_that_a_page_gives_it(page):
    for words in commands(page):
        assert parser().parse_args(words).command == words[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if commands(page) and page.stem not in ("tutorial", "reproduction")],
    ids=lambda page: page.name,
)
def test_a_pages_commands_run_when_cut_short(page, cli, tmp_path):
    """But for those that need Docker or another host, which have tests of their own."""
    shutil.copy(ROOT / "tests/topologies/imported/zoo/Internetmci.gml", tmp_path / "Geant2012.gml")
    try:
        for words in commands(page):
            if words[0] != "compose" and not {"--broker", "docker"} & set(words):
                done = cli(*words, *([] if "--detach" in words else BRIEFLY.get(words[0], [])), cwd=tmp_path)
                assert done.code == 0, (words, done.stderr)
    finally:
        cli("stop")


def test_the_python_example_of_the_docs(tmp_path):
    assert 0 <= float(python(blocks("docs/controllers.md", "python")[1], tmp_path).split()[0]) < 0.2


def test_the_aimd_example_of_the_docs_saws_between_half_and_all_of_its_link(virtual, write_scenario, diamond):
    file = write_scenario(diamond + '[protocol]\nname = "aimd.py:Aimd"')
    file.with_name("aimd.py").write_text(blocks("docs/controllers.md", "python")[0])
    assert virtual(file, {"duration": 1500}).summary.metrics["rate_pps"] == pytest.approx(0.75 * 5000, rel=0.07)


def test_the_scenario_of_the_docs(read):
    assert len(read(blocks("docs/scenarios.md", "toml")[0]).demands[0].paths) == 2


@pytest.mark.slow
def test_the_example_script(tmp_path):
    assert python((ROOT / "examples/delay_study.py").read_text(), tmp_path).count("Proportional") == 3


@pytest.mark.slow
def test_the_example_notebook(tmp_path):
    cells = json.loads((ROOT / "examples/first_look.ipynb").read_text())["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert python(code + "\nprint(result.summary['status'])", tmp_path) == "stopped\n"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
