"""A damaged folder is refused, or read with the values that it had. It is never read with others."""

import random
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest

import netloop
from netloop.analysis import export
from netloop.analysis.folder import RunFolder
from netloop.analysis.manifest import Manifest
from netloop.analysis.overview import read_overview
from netloop.analysis.store import RecordWriter, check_records, read_chunks, read_manifest, read_run_status
from netloop.analysis.summary import RunStatus
from netloop.analysis.sweep_folder import SweepFolder, SweepRun
from netloop.emulator.records import Chunk

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def finished(virtual, diamond):
    return virtual(diamond, {"duration": 20}, report=True).stored_run.folder.path


@pytest.fixture
def folder(finished, tmp_path):
    return RunFolder.open(shutil.copytree(finished, tmp_path / "run"))


def cut(file, at, size=2000):
    """Removes bytes from a file. `at` is 0 for its first bytes and 1 for its last."""
    content = file.read_bytes()
    start = int(at * (len(content) - size))
    file.write_bytes(content[:start] + content[start + size :])


def replace_bytes(file, old, new):
    assert old in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(old, new, 1))


@pytest.mark.parametrize("at", [0.5, 1])
@pytest.mark.parametrize("size", [2000, 4096])
@pytest.mark.parametrize("name", ["new", "format-1/routing", "format-2/packets", "format-1/sweep", "format-2/sweep"])
def test_a_database_that_was_cut_is_refused(command, finished, tmp_path, name, size, at):
    path = shutil.copytree(finished if name == "new" else STORED / name, tmp_path / "copy")
    (file,) = path.glob("*.sqlite")
    cut(file, at, size)
    code, stdout, stderr = command("export", path)
    assert (code, stdout, f"{file}: this file is damaged" in stderr) == (2, "", True)


def test_every_reader_refuses_records_that_were_cut(command, folder, finished):
    cut(folder.records, 1)
    for name, *others in (["report"], ["report", finished], ["timeline"], ["export", "--format=perfetto"]):
        code, _, stderr = command(name, folder.path, *others)
        assert (code, "damaged" in stderr) == (2, True)
    with pytest.raises(netloop.InputError, match="damaged"):
        netloop.open_run(folder.path)


def test_records_with_one_bit_changed_are_refused_or_read_as_they_were(folder):
    def read():
        check_records(folder.records)
        return list(read_chunks(folder.records)), read_run_status(folder.records), read_manifest(folder.records)

    content, expected = folder.records.read_bytes(), read()
    generator, refused = random.Random(1), 0
    for _ in range(300):
        changed = bytearray(content)
        changed[generator.randrange(len(content))] ^= 1 << generator.randrange(8)
        folder.records.write_bytes(changed)
        try:
            assert read() == expected
        except netloop.InputError:
            refused += 1
    assert refused > 0


def test_records_may_be_indexed_and_compacted_by_their_user(folder, finished):
    with closing(sqlite3.connect(folder.records)) as database:
        database.executescript("CREATE INDEX mine ON chunks (series); VACUUM")
    assert netloop.open_run(folder.path).frame().equals(netloop.open_run(finished).frame())


def test_the_records_of_a_live_run_and_of_a_killed_one_are_intact_after_each_write(tmp_path):
    live = tmp_path / "live"
    live.mkdir()
    with RecordWriter(live / "run.sqlite", Manifest()) as writer:
        for number in range(1, 4):
            writer.write([Chunk(f"metric {number % 2}", ("a",), bytes(16))], RunStatus(runtime="virtual"))
            check_records(live / "run.sqlite")
        killed = shutil.copytree(live, tmp_path / "killed")  # with SQLite's log, as a kill leaves it
    check_records(killed / "run.sqlite")
    assert len(list(read_chunks(killed / "run.sqlite"))) == 3


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("summary.json", b'"seed": 1', b'"seed": 7'),
        ("summary.json", b"\n}\n", b""),
        ("scenario.toml", b'delay = "5ms"\n', b""),
        ("checksums.json", b"\n}\n", b""),
    ],
)
def test_a_damaged_summary_or_scenario_is_refused(folder, name, old, new):
    replace_bytes(folder.path / name, old, new)
    with pytest.raises(netloop.InputError, match=f"{name}: this file is damaged"):
        netloop.open_run(folder.path)


def test_an_edited_scenario_is_read_with_a_warning(command, folder):
    replace_bytes(folder.scenario, b'cost = "paper"', b'cost = "delay"')
    code, _, stderr = command("export", folder.path)
    assert (code, "scenario.toml has changed since the run" in stderr) == (0, True)


def test_damaged_optima_and_overviews_are_made_again(folder):
    def read():
        overview, _ = read_overview(folder, lambda *progress: None)
        return overview.metrics, netloop.open_run(folder.path).frame("cost_optimum").value.tolist()

    expected = read()
    replace_bytes(folder.optima, b'"cost":1.', b'"cost":2.')
    replace_bytes(folder.overview, b'"cost_optimum":1.', b'"cost_optimum":2.')
    assert read() == expected


@pytest.mark.parametrize(
    ("name", "old", "new"), [("sweep.sqlite", b"12345.5", b"12845.5"), ("sweep.json", b'"seeds": 2', b'"seeds": 1')]
)
def test_a_sweep_with_a_changed_value_is_refused(tmp_path, name, old, new):
    design = SweepFolder.open(STORED / "format-2/sweep").design
    with SweepFolder.filled(tmp_path, design, threading.Event()) as sweep:
        sweep.store_run(0, design.first_seed, SweepRun({"gap": 12345.5}))
    assert export.sweep_columns(SweepFolder.open(tmp_path), [])["value"] == [12345.5]
    replace_bytes(tmp_path / name, old, new)
    with pytest.raises(netloop.InputError, match=f"{name}: this file is damaged"):
        SweepFolder.open(tmp_path)
