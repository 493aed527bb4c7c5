"""`--speed max`: finds, by short trial runs, the fastest speed at which this host stays faithful."""

import math
import tempfile
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.emulator.clock.fidelity import LATE_PERIODS
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.scenario import Scenario

_TRIAL_WALL_S = 2.5
_MOST_TRIALS = 7
_HEADROOM = 0.7  # of the limit for lateness: a long run meets worse moments than a short one
_CLOSE = 1.3


def without_max_speed(settings: Mapping[str, object]) -> tuple[dict[str, object], bool]:
    """The settings to read a scenario with, and whether they asked for the fastest speed."""
    asked = str(settings.get("speed")).strip().lower() == "max"
    return {key: value for key, value in settings.items() if not (asked and key == "speed")}, asked


def find_max_speed(
    scenario: Scenario, planned: Callable[[Scenario], Plan], stop: threading.Event, say: Callable[[str], None]
) -> Plan:
    limit_s = _HEADROOM * LATE_PERIODS * scenario.protocol.period_s
    speed, held, broke = planned(scenario).speed or 1.0, 0.0, math.inf
    for _ in range(_MOST_TRIALS):
        late_s = _lateness_s(replace(scenario, speed=speed), planned, stop)
        if stop.is_set():
            break
        say(
            f"at {speed:g}×, "
            + ("it does not keep up" if late_s == math.inf else f"lateness is {late_s * 1000:.3g} ms")
        )
        held, broke = (speed, broke) if late_s < limit_s else (held, speed)
        if broke <= _CLOSE * held:
            break
        guess = speed * min(max(limit_s / (late_s or 1e-9), 0.25), 4)  # lateness grows with speed
        if not held:
            speed = min(guess, speed / _CLOSE)
        else:
            speed = math.sqrt(held * broke) if broke < math.inf else max(guess, _CLOSE * speed)
        speed = float(f"{speed:.2g}")
    return planned(replace(scenario, speed=held or speed))


def _lateness_s(scenario: Scenario, planned: Callable[[Scenario], Plan], stop: threading.Event) -> float:
    try:
        plan = planned(replace(scenario, duration_s=min(scenario.duration_s, _TRIAL_WALL_S * (scenario.speed or 1))))
    except InputError:  # too fast for a loop with no delay
        return math.inf
    with tempfile.TemporaryDirectory(prefix="netloop-") as scratch:
        summary, _ = Run(plan, Path(scratch, "run"), None, Progress(stop=stop)).execute(report=False)
    if summary.error:
        raise RunError(summary.error)
    fidelity = summary.fidelity
    kept = fidelity.faithful or (
        len(fidelity.reasons) == 1 and fidelity.lateness_p99_s >= LATE_PERIODS * scenario.protocol.period_s
    )
    return fidelity.lateness_p99_s if kept else math.inf
