"""Loads a protocol from a user's Python file, and knows which files a copy of it needs."""

import ast
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from netloop.agents.missing_awaits import missing_awaits
from netloop.topologies.errors import InputError


@dataclass(frozen=True)
class UserFile:
    module: ModuleType
    sources: dict[str, bytes]  # the file first, then the modules beside it that it imported, by relative name


_beside: list[str] = []  # the modules that the last file imported from its own folder


def load(file: Path) -> UserFile:
    try:
        return _load(file.resolve(), file.read_bytes())
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}. Check the path.") from None


def function(name: str) -> Callable[..., Any]:
    """`name` is `file.py:function`."""
    file, _, wanted = name.rpartition(":")
    if not callable(found := getattr(load(Path(file)).module, wanted, None)):
        raise InputError(f"{file} has no function {wanted}. Check its name.")
    return found  # type: ignore[no-any-return]


def location_in_user_file(error: BaseException) -> str | None:
    """Where in a user's file it was raised, if it was."""
    frames = [found for found in traceback.walk_tb(error.__traceback__) if "__users_file__" in found[0].f_globals]
    return (
        f"{frames[-1][0].f_code.co_filename}, line {frames[-1][1]}: {type(error).__name__}: {error}" if frames else None
    )


@cache
def _load(file: Path, source: bytes) -> UserFile:
    while _beside:  # another folder may have modules of the same names
        sys.modules.pop(_beside.pop(), None)
    module = ModuleType(f"user_{file.stem}")
    vars(module).update(__file__=str(file), __users_file__=True)
    sys.modules[module.__name__] = module
    known = set(sys.modules)
    sys.path.insert(0, str(file.parent))
    try:
        tree = ast.parse(source, str(file))
        for line, problem in missing_awaits(tree):
            raise InputError(f"{file}, line {line}: {problem}")
        exec(compile(tree, str(file), "exec"), vars(module))
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}. Correct that.") from None
    except (Exception, SystemExit) as error:
        placed = str(error) if isinstance(error, InputError) else f"{file}: {error}"
        raise InputError(location_in_user_file(error) or placed) from None
    finally:
        sys.path.remove(str(file.parent))
    sources = {file.name: source}
    for name in sorted(set(sys.modules) - known):
        path, stem = Path(getattr(sys.modules[name], "__file__", None) or ""), file.parent.joinpath(*name.split("."))
        if path in (stem.with_suffix(".py"), stem / "__init__.py"):
            # A swarm refuses an empty secret.
            sources[path.relative_to(file.parent).as_posix()] = path.read_bytes() or b"\n"
            _beside.append(name)
    return UserFile(module, sources)
