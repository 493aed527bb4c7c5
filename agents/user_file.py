"""Loads a user's Python file, and collects the source files that are needed to load it again elsewhere."""

import ast
import sys
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from netloop.agents.missing_awaits import missing_awaits
from netloop.topologies.errors import InputError

_MARKER = "__users_file__"  # a global of each loaded file, by which its frames are recognised in a traceback

_sibling_modules: list[str] = []  # the names of the modules that the last file imported from its own folder


@dataclass(frozen=True)
class UserFile:
    """A user's file that has been executed.

    Attributes:
        module: The module that executing it made.
        sources: The content of the file, and then of each module that it imported from its folder, by relative name.
    """

    module: ModuleType
    sources: dict[str, bytes]


def load(file: Path) -> UserFile:
    """Executes a file, unless it has already been executed with the same content.

    Raises InputError if the file cannot be read, has a syntax error or a forgotten await, or raises an exception.
    """
    try:
        return _load(file.resolve(), file.read_bytes())
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}. Check the path.") from None


def load_function(name: str) -> Callable[..., Any]:
    """Returns the function that `name` refers to, as `file.py:function`. Raises InputError if there is none."""
    file, _, function_name = name.rpartition(":")
    function: Callable[..., Any] | None = getattr(load(Path(file)).module, function_name, None)
    if not callable(function):
        raise InputError(f"{file} has no function {function_name}. Check its name.")
    return function


def location_in_user_file(error: BaseException) -> str | None:
    """Describes an exception as "file, line N: Type: message", by the innermost frame that is in a user's file.

    Returns None if its traceback passes through no user's file.
    """
    frames = [(frame, line) for frame, line in traceback.walk_tb(error.__traceback__) if _MARKER in frame.f_globals]
    if not frames:
        return None
    frame, line = frames[-1]
    return f"{frame.f_code.co_filename}, line {line}: {type(error).__name__}: {error}"


@cache
def _load(file: Path, source: bytes) -> UserFile:
    # This file's folder may have modules of the same names as those that the last file imported.
    while _sibling_modules:
        sys.modules.pop(_sibling_modules.pop(), None)

    module = ModuleType(f"user_{file.stem}")
    vars(module).update({"__file__": str(file), _MARKER: True})
    sys.modules[module.__name__] = module
    imported_before = set(sys.modules)
    _execute(file, source, module)

    sources = {file.name: source}
    for name, path in _modules_in(file.parent, sorted(set(sys.modules) - imported_before)).items():
        # Containers get each file as a Docker secret, and a swarm refuses an empty secret.
        sources[path.relative_to(file.parent).as_posix()] = path.read_bytes() or b"\n"
        _sibling_modules.append(name)
    return UserFile(module, sources)


def _execute(file: Path, source: bytes, module: ModuleType) -> None:
    """Runs the source in `module`, with the file's folder on the import path. Any failure becomes an InputError."""
    sys.path.insert(0, str(file.parent))
    try:
        tree = ast.parse(source, str(file))
        for line, problem in missing_awaits(tree):
            raise InputError(f"{file}, line {line}: {problem}")
        exec(compile(tree, str(file), "exec"), vars(module))
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}. Correct that.") from None
    except (Exception, SystemExit) as error:
        fallback = str(error) if isinstance(error, InputError) else f"{file}: {error}"
        raise InputError(location_in_user_file(error) or fallback) from None
    finally:
        sys.path.remove(str(file.parent))


def _modules_in(folder: Path, names: Iterable[str]) -> dict[str, Path]:
    """Returns the source file of each of these modules that was imported from `folder`."""
    files = {}
    for name in names:
        file = Path(getattr(sys.modules[name], "__file__", None) or "")
        stem = folder.joinpath(*name.split("."))
        if file in (stem.with_suffix(".py"), stem / "__init__.py"):
            files[name] = file
    return files
