"""`--speed max`: short trial runs find the highest speed at which this host keeps accurate time."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace

from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.deploy.temporary_folder import temporary_folder
from netloop.emulator.clock.fidelity import LATE_PERIODS
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.scenario import Scenario

_TRIAL_WALL_S = 2.5
_MAX_TRIALS = 7
_LATENESS_SHARE = 0.7  # of the usual limit, because a long run meets worse moments than a short trial
_RESOLUTION = 1.3  # the search ends when a speed that failed is within this factor of one that passed
_MAX_STEP = 4  # the largest factor between one trial's speed and a guess at the next


def without_max_speed(settings: Mapping[str, object]) -> tuple[dict[str, object], bool]:
    """Returns the settings without `speed=max`, which a scenario cannot hold, and whether they had it."""
    remaining = dict(settings)
    wants_max = str(settings.get("speed")).strip().lower() == "max"
    if wants_max:
        del remaining["speed"]
    return remaining, wants_max


def find_max_speed(
    scenario: Scenario, make_plan: Callable[[Scenario], Plan], stop: threading.Event, note: Callable[[str], None]
) -> Plan:
    """Returns the plan at the highest speed that passed a trial or, if none did, at the next speed it would have tried.

    `note` is given a line about each trial. Raises RunError if a trial fails for a reason other than its timing.
    """
    limit_s = _LATENESS_SHARE * LATE_PERIODS * scenario.protocol.period_s
    speed = make_plan(scenario).speed or 1.0
    fastest_passed = 0.0
    slowest_failed = math.inf
    for _ in range(_MAX_TRIALS):
        lateness_s = _trial_lateness_s(replace(scenario, speed=speed), make_plan, stop)
        if stop.is_set():
            break
        if lateness_s == math.inf:
            note(f"at {speed:g}×, it does not keep up")
        else:
            note(f"at {speed:g}×, lateness is {lateness_s * 1000:.3g} ms")
        if lateness_s < limit_s:
            fastest_passed = speed
        else:
            slowest_failed = speed
        if slowest_failed <= _RESOLUTION * fastest_passed:
            break
        speed = _next_speed(speed, limit_s / (lateness_s or 1e-9), fastest_passed, slowest_failed)
    return make_plan(replace(scenario, speed=fastest_passed or speed))


def _next_speed(speed: float, headroom: float, fastest_passed: float, slowest_failed: float) -> float:
    """Returns the speed to try next, to two digits. `headroom` is the limit divided by the lateness at `speed`."""
    guess = speed * min(max(headroom, 1 / _MAX_STEP), _MAX_STEP)  # lateness is about proportional to speed
    if not fastest_passed:
        next_speed = min(guess, speed / _RESOLUTION)
    elif slowest_failed == math.inf:
        next_speed = max(guess, _RESOLUTION * speed)
    else:
        next_speed = math.sqrt(fastest_passed * slowest_failed)
    return float(f"{next_speed:.2g}")


def _trial_lateness_s(scenario: Scenario, make_plan: Callable[[Scenario], Plan], stop: threading.Event) -> float:
    """Runs the start of a scenario, and returns the 99th percentile of its lateness.

    It returns infinity if the speed is refused, or if the run was unfaithful for any reason other than lateness.
    """
    duration_s = min(scenario.duration_s, _TRIAL_WALL_S * (scenario.speed or 1))
    try:
        plan = make_plan(replace(scenario, duration_s=duration_s))
    except InputError:  # too fast for a feedback loop that has no delay
        return math.inf
    with temporary_folder() as scratch:
        summary, _ = Run(plan, scratch / "run", None, Progress(stop=stop)).execute(report=False)
    if summary.error:
        raise RunError(summary.error)
    fidelity = summary.fidelity
    only_late = len(fidelity.reasons) == 1 and fidelity.lateness_p99_s >= LATE_PERIODS * scenario.protocol.period_s
    return fidelity.lateness_p99_s if fidelity.faithful or only_late else math.inf
