"""A user's file may import the modules beside it, at any time, and a run folder keeps them."""

import importlib.util
import py_compile
import shutil
from pathlib import Path

import pytest

import netloop
from netloop.agents import user_file

CONTROLLER = """\
import netloop


class Late(netloop.RoutingProtocol):
    async def source(self, node, flow):
        import late_helper

        node.record("found", late_helper.value())
"""
FILES = {
    "late.py": CONTROLLER,
    "late_helper.py": "def value():\n    from late_package.inner import VALUE\n    return VALUE\n",
    "late_package/__init__.py": "",
    "late_package/inner.py": "from .leaf import VALUE\n",
    "late_package/leaf.py": "VALUE = 42\n",
}


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.parametrize("runtime", ["virtual", pytest.param("processes", marks=pytest.mark.slow)])
def test_an_import_inside_an_agent_works_and_the_run_folder_replays_alone(
    virtual, write_scenario, diamond, tmp_path, runtime
):
    file = write_scenario(diamond + '[protocol]\nname = "late.py"')
    write_files(file.parent, FILES | {"unrelated.py": "raise SystemExit"})
    result = netloop.run(file, duration=2, speed=4, runtime=runtime, workers=2, out=tmp_path / "run")
    assert result.frame("found").value.tolist() == [42]
    assert {path.relative_to(result.out).as_posix() for path in result.out.rglob("*.py*")} == set(FILES)
    shutil.rmtree(file.parent)
    (replayed,) = virtual(result.out).stored_run.records["found"].values()
    assert replayed.values.tolist() == [42]


@pytest.mark.parametrize(
    ("statement", "name"),
    [
        ("import importlib; found = importlib.import_module('by_text')", "by_text.py"),
        ("from no_init import member as found", "no_init/member.py"),
    ],
)
def test_other_forms_of_import_are_found_too(tmp_path, statement, name):
    write_files(tmp_path, {"main.py": f"def f():\n    {statement}\n    return found.VALUE", name: "VALUE = 7"})
    loaded = user_file.load(tmp_path / "main.py")
    assert (loaded.module.f(), list(loaded.sources)) == (7, ["main.py", name])


def test_two_files_each_get_their_own_local_module_of_the_same_name_and_an_edit_is_seen(tmp_path):
    def load(folder, value):
        main = "def f():\n    import shared_name\n    return shared_name.VALUE"
        write_files(tmp_path / folder, {"main.py": main, "shared_name.py": f"VALUE = {value}"})
        return user_file.load_function(f"{tmp_path / folder}/main.py:f")

    one, two = load("one", 1), load("two", 2)
    assert [one(), two(), one(), load("one", 3)()] == [1, 2, 1, 3]


def test_a_compiled_file_does_not_replace_the_source_that_was_named(tmp_path):
    write_files(tmp_path, {"main.py": "from cached_helper import VALUE", "cached_helper.py": "VALUE = 'compiled'"})
    helper = tmp_path / "cached_helper.py"
    unchecked = py_compile.PycInvalidationMode.UNCHECKED_HASH
    py_compile.compile(helper, invalidation_mode=unchecked)
    assert Path(importlib.util.cache_from_source(helper)).exists()
    helper.write_text("VALUE = 'source'")
    assert user_file.load(tmp_path / "main.py").module.VALUE == "source"
