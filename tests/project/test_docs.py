"""The docs' commands, the docs' code and the examples run as they are written, and the docs' links resolve."""

import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import netloop
from netloop.cli.arguments import parser
from netloop.deploy.hosts.requirements import missing

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
LESSONS = sorted(ROOT.glob("docs/tutorials/lesson-*.md"))
# These have tests of their own, apart from the reference of commands, whose examples are only parsed.
NOT_CUT_SHORT = [
    *LESSONS,
    *(ROOT / f"docs/{name}.md" for name in ("tutorials/routing", "tutorials/rate-control")),
    *(ROOT / f"docs/{name}.md" for name in ("studies/reproduction", "reference/commands")),
]
SHORTENING_FLAGS = {
    "run": ["--duration=5s", "--workers=2"],
    "sweep": ["--duration=30s", "--set=warmup=10s", "--seeds=1"],
    "margin": ["--duration=100s", "--seeds=1"],
    "tune": ["--iterations=2"],
}
# TCP on a whole backbone runs at a twentieth of real speed.
BACKBONE_TCP_FLAGS = {"run": ["--duration=0.2s", "--workers=2"], "sweep": ["--duration=2s", "--seeds=1"]}
SHORT_PERIODS = ("rcp-dumbbell", "mci-joint", "beside-tcp")  # a few seconds of these are hundreds of periods


def page_id(page):
    return f"{page.parent.name}/{page.name}" if page.parent != ROOT else page.name


def blocks(page, language):
    """Returns the page's fenced code blocks in that language, in order."""
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    """Returns the arguments of each netloop command in the page's shell blocks."""
    lines = (line.removeprefix("uv run ") for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line.partition(" > ")[0], comments=True)[1:] for line in lines if line.startswith("netloop ")]


def files_to_save(page):
    """Returns the name and the content of each file that the page asks its reader to save."""
    return re.findall(r"Save this\s+as\s+`(\S+)`\.\n\n```\w+\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def shortening_flags(words):
    if words[:2] == ["run", "home.toml"]:  # real hosts need one worker
        return ["--duration=1s"]
    if "--detach" in words or words[:2] == ["run", "incast"]:  # incast lasts a quarter of a second
        return []
    if "sndlib/abilene" in words and any(word.startswith("traffic.transport=") for word in words):
        return BACKBONE_TCP_FLAGS[words[0]]
    if words[0] in ("sweep", "margin") and words[1] in SHORT_PERIODS:
        return ["--duration=3s", "--set=warmup=1s", "--seeds=1"]
    if words[:2] == ["run", "mci-joint"]:  # it runs at a quarter of real speed
        return ["--duration=1s", "--workers=2"]
    if words[-3:] == ["iperf3", "-c", "server"]:
        return ["--time=1"]
    return SHORTENING_FLAGS.get(words[0], [])


@cache
def can_run_hosts():
    return not missing() and all(map(shutil.which, ("iperf3", "ping", "traceroute")))


def links(page):
    """Returns the file and the anchor of each link to something in the repository. The anchor may be empty."""
    found = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose(page))
    return [(page.parent / (file or page.name), anchor) for file, anchor in found]


def anchors(page):
    """Returns the anchors that GitHub gives to the page's headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def prose(page):
    """Returns the page without its code blocks, where a comment would look like a heading."""
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def run_python(folder, *arguments):
    """Runs Python in that folder, checks that it succeeds, and returns its standard output."""
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_script(code, folder):
    (folder / "script.py").write_text(code, encoding="utf-8")
    return run_python(folder, "script.py")


@pytest.mark.slow
def test_the_tutorial_goes_from_nothing_to_a_comparison_with_link_slopes(cli, tmp_path):
    for number, block in enumerate(blocks("docs/tutorials/routing.md", "sh")):
        if number > 0:  # the first block creates mine/
            (tmp_path / "mine/greedy.py").write_text(*blocks("docs/tutorials/routing.md", "python"))
        for line in block.splitlines():
            done = cli(*shlex.split(line)[1:], cwd=tmp_path)
            assert done.code == 0, done.stderr
    rows = json.loads((tmp_path / "compared/summary.json").read_text())["rows"]
    assert [row["runs"] for row in rows] == [3] * 4
    assert list((tmp_path / "compared/figures").glob("*.pdf"))


@pytest.mark.slow
def test_the_rate_tutorial_goes_from_nothing_to_a_margin_and_a_stable_region(cli, tmp_path):
    for words in commands("docs/tutorials/rate-control.md"):
        done = cli(*words, *(["--seeds=1"] if "--seeds" in words else []), cwd=tmp_path)
        assert done.code == 0, done.stderr
        if words[0] == "new":
            (tmp_path / "rates/rcp.py").write_text(*blocks("docs/tutorials/rate-control.md", "python"))
        if words[0] == "margin":
            assert "from asynchrony.delay=" in done.stdout
    assert any("Stable region" in report.read_text() for report in tmp_path.glob("sweeps/*/report.html"))


def test_the_rate_tutorial_shows_the_example_file():
    assert blocks("docs/tutorials/rate-control.md", "python") == [(ROOT / "examples/rcp.py").read_text()]


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_every_command_has_the_flags_that_a_page_gives_it(page):
    for words in commands(page):
        assert parser().parse_args(words).command == words[0]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page) and page not in NOT_CUT_SHORT], ids=page_id)
def test_a_pages_commands_run_when_cut_short(page, cli, tmp_path):
    """Commands that need Docker or another host are skipped, because they have tests of their own."""
    for name, content in files_to_save(page):
        (tmp_path / name).write_text(content, encoding="utf-8")
    (tmp_path / "ring.toml").write_text('[topology]\ngenerator = "ring"\nsize = 3\n[traffic]\ngravity = 3\n')
    try:
        for words in commands(page):
            if "--failures" in words:  # it makes a run for each link
                words[1] = "ring.toml"
            if {"exec", "mci-hosts", "home.toml"} & set(words) and not can_run_hosts():
                continue
            if words[0] != "compose" and not {"--broker", "docker"} & set(words):
                done = cli(*words, *shortening_flags(words), cwd=tmp_path)
                assert done.code == 0, (words, done.stderr)
    finally:
        cli("stop")


@pytest.mark.slow
@pytest.mark.parametrize("page", LESSONS, ids=page_id)
def test_a_lessons_virtual_run_works_as_it_is_written(page, cli):
    """tests/topologies/bundled/ holds the results to the page's predictions."""
    (words,) = (words for words in commands(page) if "virtual" in words)
    done = cli(*words)
    assert done.code == 0, done.stderr


def test_the_python_example_prints_a_small_gap(tmp_path):
    assert 0 <= float(run_script(blocks("docs/guides/python.md", "python")[0], tmp_path).split()[0]) < 0.2


def test_the_aimd_example_averages_three_quarters_of_its_link(virtual, write_scenario, diamond):
    file = write_scenario(diamond + '[protocol]\nname = "aimd.py:Aimd"')
    file.with_name("aimd.py").write_text(blocks("docs/reference/controllers.md", "python")[0])
    assert virtual(file, {"duration": 1500}).summary.metrics["rate_pps"] == pytest.approx(0.75 * 5000, rel=0.07)


def test_the_pytest_example_passes_and_writes_no_folder(tmp_path):
    (tmp_path / "aimd.py").write_text(blocks("docs/reference/controllers.md", "python")[0], encoding="utf-8")
    (tmp_path / "test_aimd.py").write_text(blocks("docs/guides/python.md", "python")[1], encoding="utf-8")
    assert "1 passed" in run_python(tmp_path, "-m", "pytest", "-p", "no:cacheprovider")
    assert {path.name for path in tmp_path.iterdir()} - {"__pycache__"} == {"aimd.py", "test_aimd.py"}


@pytest.mark.parametrize("name", ["DropWatcher", "LeastLoaded", "Backoff"])
def test_a_protocol_of_the_python_reference_delivers_traffic(name, write_scenario, diamond):
    (code,) = (block for block in blocks("docs/reference/python.md", "python") if f"class {name}(" in block)
    file = write_scenario(diamond + f'[protocol]\nname = "example.py:{name}"')
    file.with_name("example.py").write_text(f"import asyncio\nimport netloop\n{code}", encoding="utf-8")
    with netloop.Simulation(file, duration=3) as simulation:
        simulation.advance(3)
        assert simulation.metrics()["goodput_bps"] > 0


def test_the_example_scenario_gives_its_demand_two_paths(read):
    assert len(read(blocks("docs/reference/scenarios.md", "toml")[0]).demands[0].paths) == 2


@pytest.mark.slow
def test_the_example_script_runs(tmp_path):
    assert run_script((ROOT / "examples/delay_study.py").read_text(), tmp_path).count("Proportional") == 3


@pytest.mark.slow
def test_the_example_notebook_runs(tmp_path):
    cells = json.loads((ROOT / "examples/first_look.ipynb").read_text())["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert run_script(code + "\nprint(result.summary['status'])", tmp_path) == "stopped\n"


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_every_link_leads_to_a_file_and_a_heading_that_exist(page):
    for file, anchor in links(page):
        assert file.exists()
        if anchor:
            assert anchor in anchors(file), f"{file.name} has no heading for #{anchor}"


def test_the_index_links_to_every_page():
    index = ROOT / "docs/README.md"
    assert set(ROOT.glob("docs/**/*.md")) - {file for file, _ in links(index)} == {index}


def test_the_generated_pages_are_up_to_date():
    for page, text in runpy.run_path(str(ROOT / "scripts/make_reference.py"))["pages"]().items():
        is_up_to_date = page.read_text(encoding="utf-8") == text  # pytest would take long to show the difference
        assert is_up_to_date, f"{page_id(page)} is out of date. Renew it with: uv run scripts/make_reference.py"


def test_the_help_gives_the_path_of_the_manual():
    assert str(ROOT.resolve() / "docs/README.md") in parser().format_help()
