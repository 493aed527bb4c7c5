"""A run or a sweep whose folder is deleted, moved or replaced fails, and leaves the next one in that place alone."""

import shutil
from contextlib import ExitStack

import pytest

import netloop
from netloop.analysis import claim
from netloop.analysis.conclusion import finish_killed_run
from netloop.analysis.folder import RunFolder
from netloop.analysis.manifest import Manifest
from netloop.analysis.store import RecordWriter, read_chunks
from netloop.analysis.summary import RunStatus
from netloop.deploy.experiments.sweep import Sweep
from netloop.emulator.records import Chunk

LOST = "deleted, moved or replaced"


def empty(folder):
    for file in folder.iterdir():
        file.unlink()


def replace_with_copy(folder):
    shutil.copytree(folder.rename(folder.with_name("moved")), folder)


LOSSES = {
    "deleted": shutil.rmtree,
    "moved": lambda folder: folder.rename(folder.with_name("moved")),
    "emptied": empty,
    "replaced with a copy": replace_with_copy,
    "without its records": lambda folder: (folder / "run.sqlite").unlink(),
}


def contents(folder):
    return {file.name: (file.read_bytes(), file.stat().st_mtime_ns) for file in folder.glob("*")}


@pytest.mark.parametrize(
    ("runtime", "loss"),
    [*(("virtual", loss) for loss in LOSSES), pytest.param("processes", "deleted", marks=pytest.mark.slow)],
)
def test_a_run_ends_by_itself_when_its_folder_is_lost(diamond_file, tmp_path, runtime, loss):
    out = tmp_path / "out"
    with netloop.start(diamond_file, duration="100d", runtime=runtime, workers=1, out=out) as live:
        LOSSES[loss](out)
        with pytest.raises(netloop.RunError, match=LOST):
            live.wait()
    assert not (out / "summary.json").exists()


def test_a_run_that_has_not_yet_noticed_touches_nothing_of_the_next_run(
    virtual, diamond, diamond_file, tmp_path, monkeypatch
):
    second = virtual(diamond, {"duration": 2}).stored_run.folder.path
    monkeypatch.setattr(claim, "_POLL_WALL_S", 1000)
    out = tmp_path / "out"
    with netloop.start(diamond_file, duration="100d", runtime="virtual", out=out) as first:
        shutil.rmtree(out)
        before = contents(second.rename(out))
        with pytest.raises(netloop.RunError, match=LOST):
            first.inject("link", link=("a", "b"), up=False)
        with pytest.raises(netloop.RunError, match=LOST):
            first.stop()
    assert contents(out) == before


def test_closing_deleted_records_leaves_the_live_records_that_took_their_place(tmp_path):
    file, status = tmp_path / "run.sqlite", RunStatus(runtime="virtual")
    with ExitStack() as first:
        first.enter_context(RecordWriter(file, Manifest())).write([Chunk("first", ("a",), bytes(16))], status)
        empty(tmp_path)
        with RecordWriter(file, Manifest()) as second:
            second.write([Chunk("second", ("a",), bytes(16))], status)
            before = contents(tmp_path)
            first.close()
            assert contents(tmp_path) == before
    assert [chunk.metric for _, chunk in read_chunks(file)] == ["second"]


def test_cleaning_up_after_a_killed_run_leaves_the_run_that_took_its_folder(virtual, diamond):
    stored_run = virtual(diamond, {"duration": 2}).stored_run
    folder = RunFolder.open(stored_run.folder.path)
    before = contents(folder.path)
    finish_killed_run(folder, "another-id")
    assert contents(folder.path) == before
    finish_killed_run(folder, stored_run.manifest.run_id)
    assert folder.report.exists()


def test_a_sweep_whose_folder_is_replaced_fails_and_writes_nothing_there(diamond_file, tmp_path):
    out = tmp_path / "out"

    def replace_folder(done, total):
        shutil.rmtree(out)
        out.mkdir()

    sweep = Sweep(source=diamond_file, settings={"duration": 2}, vary={}, seeds=2, jobs=1, on_progress=replace_folder)
    with pytest.raises(netloop.RunError, match=LOST):
        sweep.execute(out)
    assert contents(out) == {}
