"""Checks the arguments of the methods that users write."""

import inspect
from collections.abc import Callable


def takes_arguments(function: Callable[..., object], count: int) -> bool:
    """Returns whether the function can be called with this many positional arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True
