"""Compiles the packet kernels with numba, and caches them on disk."""

import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# netloop uses numba's private options only here. `_nrt=False` turns off reference counting, which costs more than a
# slow link's packets: with it, `netloop tune abr-single` takes at least twice as long. The public way to avoid the
# counts, views made with `numba.carray`, runs nearly as fast but makes the first compilation two thirds longer.
# A function that is compiled with these options must create no array.
_KERNEL_OPTIONS: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "_nrt": False, "no_cfunc_wrapper": True}
_STEP_OPTIONS = _KERNEL_OPTIONS | {"no_cpython_wrapper": True, "no_rewrites": True}  # both save compile time


def digest_of(sources: Iterable[Path]) -> str:
    """Returns a short digest of these source files, and of those that both kernels use."""
    shared = [Path(__file__).with_name(name) for name in ("compiling.py", "draws.py", "ledger_layout.py")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in (*sources, *shared))).hexdigest()[:12]


def cached(function: Function, digest: str, **options: Any) -> Function:
    """Compiles a function with numba, and caches it on disk if some folder can be written. It releases the GIL.

    numba renews a function's cache only when the function's own file changes, although the cache also holds what it
    took from other files. So their `digest` is added to the function's name, after which numba names the cache.
    """
    function.__qualname__ += f"_{digest}"
    try:
        return cast(Function, njit(function, cache=True, nogil=True, **options))
    except RuntimeError:  # numba found no folder for its cache, so each process compiles the function anew
        return cast(Function, njit(function, nogil=True, **options))


def kernel_decorator(sources: Iterable[Path]) -> Callable[[Function], Function]:
    """Returns a decorator for the functions of a kernel that is made of these files. They must create no array.

    It compiles and caches a function that Python may call. Compiled callers inline it.
    """
    digest = digest_of(sources)
    return lambda function: cached(function, digest, **_KERNEL_OPTIONS)


def step(function: Function) -> Function:
    """Marks a function that compiled code may call. numba compiles it by itself, and then inlines it into its callers.

    When Python calls it, it is an ordinary function.
    """
    register_jitable(**_STEP_OPTIONS)(function)
    return function
