"""Loads a user's Python file, and collects the source files that are needed to load it again elsewhere."""

import ast
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from netloop.agents.local_modules import MARKER, LocalImporter, Sources
from netloop.agents.missing_awaits import missing_awaits
from netloop.topologies.errors import InputError

_before_loading = ContextVar[Callable[[Sources], None] | None]("before_loading", default=None)
_announced: set[Sources] = set()


@dataclass(frozen=True)
class UserFile:
    """A user's file that has been executed.

    Attributes:
        module: The module that executing it made.
        sources: The content of the file, and then of each module that it imported from its folder, by relative name.
        importer: What imports those modules.
    """

    module: ModuleType
    sources: dict[str, bytes]
    importer: LocalImporter


def load(file: Path) -> UserFile:
    """Executes a file, unless it has already been executed with the same content.

    Raises InputError if the file cannot be read, has a syntax error or a forgotten await, or raises an exception.
    """
    try:
        sources = Sources.read(file.resolve())
    except OSError as error:
        unreadable = file if error.filename == str(file.resolve()) else error.filename
        raise InputError(f"{unreadable} cannot be read: {error.strerror}. Check the path.") from None
    if callback := _before_loading.get():
        callback(sources)
    loaded = _load(sources)
    loaded.importer.activate()
    return loaded


@contextmanager
def before_loading(callback: Callable[[Sources], None]) -> Iterator[None]:
    """Calls `callback` with each user's file that this thread is about to load in the block. It may raise to refuse."""
    token = _before_loading.set(callback)
    try:
        yield
    finally:
        _before_loading.reset(token)


def announcing() -> AbstractContextManager[None]:
    """Names each user's file that is loaded in the block, unless an outer block has a callback of its own."""
    return before_loading(_before_loading.get() or announce)


def announce(sources: Sources) -> None:
    """Names a file and its local modules on standard error, once in a process."""
    if sources not in _announced:
        _announced.add(sources)
        imported = ", ".join(name for name, _ in sources.local_modules)
        line = f"loading the Python code in {sources.path}" + (f", which imports {imported}" if imported else "")
        print(line, file=sys.stderr, flush=True)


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
    frames = [(frame, line) for frame, line in traceback.walk_tb(error.__traceback__) if MARKER in frame.f_globals]
    if not frames:
        return None
    frame, line = frames[-1]
    return f"{frame.f_code.co_filename}, line {line}: {type(error).__name__}: {error}"


@cache
def _load(sources: Sources) -> UserFile:
    file = sources.path
    importer = LocalImporter(sources)
    importer.activate()
    module = module_from_spec(ModuleSpec(f"user_{file.stem}", importer))  # Python 3.15 warns of a module with no spec
    module.__file__ = str(file)
    importer.prepare(module)
    sys.modules[module.__name__] = module
    imported_before = set(sys.modules)
    _execute(file, sources.content, module)

    local_modules = dict(sources.local_modules)
    # These include any module whose name the file computed, which reading its source could not find.
    for name, path in _modules_in(file.parent, set(sys.modules) - imported_before).items():
        importer.modules[name] = sys.modules[name]
        local_modules.setdefault(path.relative_to(file.parent).as_posix(), path.read_bytes())
    # Containers get each file as a Docker secret, and a swarm refuses an empty secret.
    copies = {name: content or b"\n" for name, content in sorted(local_modules.items())}
    return UserFile(module, {file.name: sources.content} | copies, importer)


def _execute(file: Path, source: bytes, module: ModuleType) -> None:
    """Runs the source in `module`, with the file's folder on the import path. Any failure becomes an InputError."""
    # The folder comes last, so that a library's own imports never find a file there in place of an installed module.
    folder = os.path.join(file.parent, "")  # the slash tells it from an entry that the user's program has made
    sys.path.append(folder)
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
        sys.path.remove(folder)


def _modules_in(folder: Path, names: Iterable[str]) -> dict[str, Path]:
    """Returns the source file of each of these modules that was imported from `folder`."""
    files = {}
    for name in names:
        file = Path(getattr(sys.modules[name], "__file__", None) or "")
        stem = folder.joinpath(*name.split("."))
        if file in (stem.with_suffix(".py"), stem / "__init__.py"):
            files[name] = file
    return files
