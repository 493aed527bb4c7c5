"""The source of a user's file, and of its local modules, which are those in its own folder that it imports.

The local modules are found by reading the source, so an import inside an agent counts before the agent has run. They
are imported from the bytes that were read then. So a run uses exactly the copies that its folder keeps, and no compiled
file in a `__pycache__` can take their place.
"""

import ast
import builtins
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import resolve_name, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, Self

MARKER = "__users_file__"  # a global of each user's module, by which its frames are recognised in a traceback

_IMPORT_FUNCTIONS = (b"import_module", b"__import__")
_INSTALLATION_FOLDERS = ("site-packages", "dist-packages")  # the modules beside a file there are libraries


@dataclass(frozen=True)
class Sources:
    """A user's file and its content, with the content of each local module by its path from the file's folder."""

    path: Path
    content: bytes
    local_modules: tuple[tuple[str, bytes], ...]

    @classmethod
    def read(cls, path: Path) -> Self:
        """Reads a file, the local modules that it imports, and those that they import. Raises OSError."""
        content = path.read_bytes()
        found: dict[str, bytes] = {}
        waiting = [] if path.parent.name in _INSTALLATION_FOLDERS else list(_imported_names(content, ""))
        while waiting:
            for name in _files_of(waiting.pop(), path.parent):
                if name not in found and name != path.name:
                    found[name] = (path.parent / name).read_bytes()
                    waiting += _imported_names(found[name], ".".join(Path(name).parent.parts))
        return cls(path, content, tuple(sorted(found.items())))


@cache
def _imported_names(source: bytes, package: str) -> tuple[str, ...]:
    """Returns every dotted name that the source may import, at any depth. `package` is the one that holds it."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return ()  # executing it reports that
    imports_by_text = any(function in source for function in _IMPORT_FUNCTIONS)
    names: list[str] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import outside a package
                module = resolve_name("." * node.level + (node.module or ""), package)
                names += (f"{module}.{alias.name}" for alias in node.names)
        elif imports_by_text and isinstance(node, ast.Constant) and isinstance(node.value, str):
            names.append(node.value)
    return tuple(names)


def _files_of(module: str, folder: Path) -> Iterator[str]:
    """Yields the files in `folder` that importing this dotted name executes: its packages', and then its own."""
    parts = module.split(".")
    if parts[0] == "netloop" or _is_plain_folder_behind_library(parts[0], folder):
        return
    for count, part in enumerate(parts, start=1):
        if not part.isidentifier() or len(part) > 200:
            return
        stem = "/".join(parts[:count])
        if (folder / stem / "__init__.py").is_file():
            yield f"{stem}/__init__.py"
        elif (folder / f"{stem}.py").is_file():
            yield f"{stem}.py"
            return


def _is_plain_folder_behind_library(name: str, folder: Path) -> bool:
    """Returns whether `name` is an installed package and a folder with no `__init__.py`. Python prefers the package."""
    if not name.isidentifier() or len(name) > 200 or not (folder / name).is_dir():
        return False
    if (folder / name / "__init__.py").is_file() or (folder / f"{name}.py").is_file():
        return False
    installed = PathFinder.find_spec(name)
    return installed is not None and installed.origin is not None


class _Builtins(dict[str, Any]):
    """A copy of the builtins that also finds those that are added later, as `gettext.install` adds `_`."""

    def __missing__(self, name: str) -> Any:
        return vars(builtins)[name]


class LocalImporter(MetaPathFinder, Loader):
    """Imports the local modules of one user's file.

    Two files may have local modules of the same name. So only one importer is active at a time, and only its modules
    are in `sys.modules`. An `import` in a user's module first activates the importer that made that module.

    Attributes:
        modules: The local modules that have been imported, by name.
    """

    _active: ClassVar["LocalImporter | None"] = None

    def __init__(self, sources: Sources) -> None:
        self._folder = sources.path.parent
        self._files = dict(sources.local_modules)
        self.modules: dict[str, ModuleType] = {}

    def activate(self) -> None:
        """Puts this importer and its modules in the place of the one that was active."""
        previous = LocalImporter._active
        if previous is self:
            return
        if previous:
            sys.meta_path.remove(previous)
            previous.modules = {name: sys.modules.pop(name) for name in previous.modules if name in sys.modules}
        LocalImporter._active = self
        sys.meta_path.insert(0, self)
        sys.modules.update(self.modules)

    def prepare(self, module: ModuleType) -> None:
        """Marks a module that is about to be executed as a user's, and sends its imports through this importer."""
        vars(module).update({MARKER: True, "__builtins__": _Builtins(vars(builtins), __import__=self._import)})

    def find_spec(self, fullname: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        """Returns the spec of a local module, or None for any other module."""
        stem = fullname.replace(".", "/")
        for name in (f"{stem}/__init__.py", f"{stem}.py"):
            if name in self._files:
                submodules = [str(self._folder / stem)] if name.endswith("/__init__.py") else None
                return spec_from_file_location(
                    fullname, self._folder / name, loader=self, submodule_search_locations=submodules
                )
        if any(name.startswith(f"{stem}/") for name in self._files):  # a package with no __init__.py
            spec = ModuleSpec(fullname, self, is_package=True)
            spec.submodule_search_locations = [str(self._folder / stem)]
            return spec
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Executes a local module from the source that was read."""
        self.modules[module.__name__] = module
        if file := getattr(module, "__file__", None):
            self.prepare(module)
            source = self._files[Path(file).relative_to(self._folder).as_posix()]
            exec(compile(source, file, "exec"), vars(module))

    def _import(self, *arguments: Any, **keys: Any) -> ModuleType:
        self.activate()
        return builtins.__import__(*arguments, **keys)
