"""`--speed max`: short trial runs find the highest speed at which this machine keeps accurate time."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace

from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.deploy.temporary_folder import temporary_folder
from netloop.emulator.clock.fidelity import LATE_PERIODS, LATE_ROUND_TRIPS, Fidelity
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.host_checks import SPEED_PROBLEM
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
    if scenario.hosts:
        raise InputError(SPEED_PROBLEM, "speed")
    speed = make_plan(scenario).speed or 1.0
    fastest_passed = 0.0
    slowest_failed = math.inf
    for _ in range(_MAX_TRIALS):
        fidelity = _trial(replace(scenario, speed=speed), make_plan, stop)
        if stop.is_set():
            break
        share = _share_of_limit(fidelity, scenario.protocol.period_s) if fidelity else math.inf
        if fidelity and share < math.inf:
            note(f"at {speed:g}×, {_describe_lateness(fidelity)}")
        else:
            note(f"at {speed:g}×, it does not keep up")
        if share < _LATENESS_SHARE:
            fastest_passed = speed
        else:
            slowest_failed = speed
        if slowest_failed <= _RESOLUTION * fastest_passed:
            break
        speed = _next_speed(speed, _LATENESS_SHARE / (share or 1e-9), fastest_passed, slowest_failed)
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


def _trial(scenario: Scenario, make_plan: Callable[[Scenario], Plan], stop: threading.Event) -> Fidelity | None:
    """Runs the start of a scenario, and returns the verdict on its timing, or None if the speed is refused."""
    duration_s = min(scenario.duration_s, _TRIAL_WALL_S * (scenario.speed or 1))
    try:
        plan = make_plan(replace(scenario, duration_s=duration_s))
    except InputError:  # too fast for a feedback loop that has no delay
        return None
    with temporary_folder() as scratch:
        summary, _ = Run(plan, scratch / "run", None, Progress(stop=stop)).execute(report=False)
    if summary.error:
        raise RunError(summary.error)
    return summary.fidelity


def _share_of_limit(fidelity: Fidelity, period_s: float) -> float:
    """Returns the lateness as a share of its limit, or TCP's if that is higher.

    It returns infinity if the run was unfaithful for any reason other than lateness.
    """
    shares = fidelity.lateness_p99_s / (LATE_PERIODS * period_s), (fidelity.tcp_lateness_p99 or 0) / LATE_ROUND_TRIPS
    is_only_late = len(fidelity.reasons) <= sum(share >= 1 for share in shares)
    return max(shares) if is_only_late else math.inf


def _describe_lateness(fidelity: Fidelity) -> str:
    text = f"lateness is {fidelity.lateness_p99_s * 1000:.3g} ms"
    if fidelity.tcp_lateness_p99 is not None:
        text += f", and TCP's is {fidelity.tcp_lateness_p99:.1%} of a round trip"
    return text
