"""A protocol in a user's file: running it, keeping a copy of it, and pointing at the line that fails."""

import pytest

from netloop.agents import user_file


@pytest.mark.parametrize("runtime", ["virtual", "processes"])
def test_the_starter_runs_as_it_is_and_its_folder_needs_no_other_file(cli, starter, runtime):
    summary = cli("run", starter, "--runtime", runtime, "--speed=25", "--json").json
    assert (summary["protocol"], 0 <= summary["metrics"]["gap"] < 0.02) == ("controller.py:Balancer", True)
    starter.with_name("controller.py").unlink()
    assert "longest_path" in cli("export", summary["out"]).stdout


@pytest.mark.parametrize(
    "mistake",
    [
        "if node.now > 5: flow.split([1])",
        "if node.now > 5: __import__('statistics').mean([])",
        "if node.now > 5: __import__('asyncio').get_running_loop().call_soon(lambda: 1 / 0)",
        "async def f(): 1 / 0\n            if node.now > 5: kept = __import__('asyncio').create_task(f())",
    ],
    ids=["in the interface", "in a library", "in a callback", "in a task that nothing awaits"],
)
def test_an_exception_names_the_node_the_time_and_the_users_line(cli, starter, mistake):
    file = starter.with_name("controller.py")
    lines = file.read_text().count("\n")
    file.write_text(f"{file.read_text()}            {mistake}\n")
    failed = cli("run", starter, "--runtime=virtual")
    assert failed.code == 1
    assert 'on node "a" failed at 5.' in failed.stderr
    assert f"controller.py, line {lines + 1}:" in failed.stderr


def test_a_file_sees_new_builtins_and_an_installed_package_before_a_plain_folder(tmp_path, monkeypatch):
    (tmp_path / "json").mkdir()
    (tmp_path / "json/decoder.py").write_text("raise SystemExit")
    (tmp_path / "mine.py").write_text("import json.decoder\ndef read(): return added_later")
    loaded = user_file.load(tmp_path / "mine.py")
    monkeypatch.setattr("builtins.added_later", 3, raising=False)
    assert (list(loaded.sources), loaded.module.read()) == (["mine.py"], 3)
