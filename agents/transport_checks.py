"""Checks a user's congestion control, so that a mistake in it is found before the run starts."""

import inspect
from difflib import get_close_matches
from numbers import Real

from netloop.agents.code_names import mentions
from netloop.agents.signatures import takes_arguments
from netloop.agents.user_file import location_in_user_file
from netloop.emulator.congestion_control import CongestionControl
from netloop.topologies.errors import InputError

_HOOKS = ("on_ack", "on_loss", "on_mark", "on_timeout")


def checked_transport(candidate: object, name: str) -> type[CongestionControl]:
    """Returns `candidate` if a connection can run it. Otherwise raises InputError, calling it `name`."""
    if not (isinstance(candidate, type) and issubclass(candidate, CongestionControl)):
        raise InputError(
            f"{name} is not a congestion control. Make it a subclass of netloop.CongestionControl, Reno or Cubic."
        )
    control = _instance_of(candidate, name)
    for hook in _HOOKS:
        if not _is_plain_function_of_ack(getattr(control, hook)):
            raise InputError(f"{name}.{hook} must be a plain method with no yield. Write `def {hook}(self, ack):`.")
    for attribute in ("cwnd", "pacing_pps"):
        value = getattr(control, attribute)
        if not (isinstance(value, Real) and float(value) > 0):
            raise InputError(f"{name}.{attribute} starts as {value!r:.80}. Make it a number above 0.")
    return candidate


def misspelt_hooks(transport: type) -> list[str]:
    """Returns a warning for each method that looks like a hook, and that neither netloop nor the class calls."""
    warnings = []
    for method, _ in inspect.getmembers(transport, inspect.isfunction):
        if method in _HOOKS or mentions(transport, method):
            continue
        alike = get_close_matches(method.lower(), _HOOKS, n=1, cutoff=0.75)
        if alike or method.startswith("on_"):
            fix = f"Did you mean {alike[0]}?" if alike else f"The hooks are {', '.join(_HOOKS)}"
            warnings.append(f"{transport.__name__}.{method} is never called. {fix}")
    return warnings


def _instance_of(transport: type[CongestionControl], name: str) -> CongestionControl:
    try:
        return transport()
    except (Exception, SystemExit) as error:
        if location := location_in_user_file(error):
            raise InputError(location) from None
        problem = f"each connection calls {name}() with no arguments, and that fails ({type(error).__name__}: {error})"
        raise InputError(f"{problem}. Give each argument a default.") from None


def _is_plain_function_of_ack(hook: object) -> bool:
    """Returns whether calling the hook with one argument runs its body."""
    is_deferred = (inspect.iscoroutinefunction, inspect.isgeneratorfunction, inspect.isasyncgenfunction)
    if not callable(hook) or any(test(hook) for test in is_deferred):
        return False
    return takes_arguments(hook, 1)
