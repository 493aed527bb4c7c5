import re
from pathlib import Path

from netloop.topologies import bundled


def test_list_names_the_bundled_scenarios_and_protocols(cli):
    listing = cli("list", "--json").json
    assert {"mci", "mate", "mci-paper", "mate-paper"} <= {entry["name"] for entry in listing["scenarios"]}
    assert {"spsa", "shortest", "ecmp"} <= {entry["name"] for entry in listing["protocols"]}
    assert {tuple(entry) for entry in listing["scenarios"]} == {("name", "title", "group")}
    assert sorted(entry["name"] for entry in listing["scenarios"]) == list(bundled.bundled_files())
    for entry in listing["scenarios"] + listing["protocols"]:
        assert not re.search(r"(?i)\b(table|figure|fig\.|section|example|equation) [\dIVX]+\b", entry["title"])


def test_the_list_begins_with_the_lessons_and_fits_80_columns(cli):
    lines = cli("list", env={"COLUMNS": "80"}).stdout.splitlines()
    assert [line.split()[0] for line in lines[2:6]] == [
        "Lessons",
        "lesson-queue",
        "lesson-flapping",
        "lesson-partition",
    ]
    assert max(map(len, lines)) <= 80


def test_a_bundled_file_that_is_in_no_group_is_still_listed(monkeypatch):
    files = bundled.bundled_files() | {"new": Path("new.toml")}
    monkeypatch.setattr(bundled, "bundled_files", lambda: files)
    assert bundled.bundled_groups()["Other"] == {"new": Path("new.toml")}
