"""Searches for the value of one setting at which a controller breaks.

Each seed has its own search, by widening and then halving, and the interval is over those. It assumes that a controller
that has broken stays broken as the value goes further.
"""

import math
import operator
import re
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from netloop.agents.scoring.numbers import readable
from netloop.analysis.intervals import interval
from netloop.deploy.experiments.executors import open_pool, outcome_or_error
from netloop.deploy.experiments.jobs import Job
from netloop.loader import load_scenario
from netloop.topologies import schema
from netloop.topologies.errors import InputError, RunError, quoted, suggestion
from netloop.topologies.reader import Source
from netloop.topologies.scenario import Scenario
from netloop.topologies.settings import setting_value
from netloop.topologies.units import Ratio, Time, Unit, unit_of

_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_WIDENING, _MOST_WIDENINGS, _CLOSE, _MOST_HALVINGS = 4, 8, 1.1, 8


@dataclass(frozen=True)
class Condition:
    metric: str
    comparison: str
    limit: float

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (match := re.fullmatch(r"\s*(\w+)\s*([<>]=?)\s*(-?)(.+)", text)):
            raise InputError(f'{quoted(text)} is not a condition. Write one such as "gap>0.1", in quotes.', "until")
        unit = Time() if match[1].endswith("_s") else Ratio()
        return cls(match[1], match[2], (-1 if match[3] else 1) * schema.read(Annotated[float, unit], match[4], "until"))

    def holds(self, metrics: Mapping[str, float | None]) -> bool:
        """A time that never came is longer than any."""
        if self.metric not in metrics:
            raise InputError(f"there is no metric {quoted(self.metric)}. {suggestion(self.metric, metrics)}", "until")
        if (value := metrics[self.metric]) is None and not self.metric.endswith("_s"):
            raise InputError(f"{self.metric} has no value in this scenario. Pick another metric.", "until")
        return bool(_COMPARISONS[self.comparison](math.inf if value is None else value, self.limit))


@dataclass(frozen=True)
class _Scale:
    """How the key's values are written, and the values to try in turn."""

    unit: Unit
    whole: bool
    ladder: list[float]

    def written(self, value: float) -> object:
        return round(value) if self.whole else self.unit.write(float(f"{value:.4g}"))


@dataclass(frozen=True, kw_only=True)
class Margin:
    source: Source
    settings: Mapping[str, object]
    key: str
    bounds: Sequence[object]  # none; or a value at which it holds, and one at which it has broken
    until: Condition
    seeds: int
    jobs: int | None = None
    scheduler: str | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    on_run: Callable[[str], None] = lambda line: None

    def execute(self) -> dict[str, Any]:
        base = load_scenario(self.source, self.settings).scenario
        scale, trials, reading = self._scale(base), list[dict[str, Any]](), threading.Lock()
        with open_pool(self.jobs, self.scheduler) as pool, ThreadPoolExecutor(pool.width) as searches:

            def broken(value: float, seed: int) -> bool:
                with reading:
                    future = pool.submit(Job.of(self._read(scale.written(value), seed)))
                while not wait([future], 0.1).done:
                    if self.stop.is_set():
                        raise RunError("the search was stopped.")
                if (outcome := outcome_or_error(future)).error:
                    raise RunError(f"with {self.key}={scale.written(value)} and seed {seed}, {outcome.error}")
                holds, found = self.until.holds(outcome.metrics), outcome.metrics[self.until.metric]
                trials.append({"seed": seed, "value": value, "metric": found, "broken": holds})
                self.on_run(f"seed {seed}, {self.key}={scale.written(value)}: {self.until.metric} {readable(found)}")
                return holds

            try:
                seeds = range(base.seed, base.seed + self.seeds)
                brackets = list(searches.map(lambda seed: _search(scale, lambda value: broken(value, seed)), seeds))
            except BaseException:
                self.stop.set()
                raise
        return self._result(scale, brackets) | {"trials": sorted(trials, key=lambda t: (t["seed"], t["value"]))}

    def _read(self, value: object, seed: int) -> Scenario:
        return load_scenario(self.source, {**self.settings, self.key: value, "seed": seed}).scenario

    def _valid(self, value: object) -> bool:
        try:
            self._read(value, 1)
        except InputError:
            return False
        return True

    def _scale(self, base: Scenario) -> _Scale:
        if self.key == "seed":
            raise InputError("seeds are not a setting to vary. Pick another key.", "vary")
        if len(self.bounds) not in (0, 2):
            raise InputError("give a key alone, or KEY=HOLDS,BREAKS with two values.", "vary")
        now = setting_value(schema.write(self._read(self.bounds[0], 1) if self.bounds else base), self.key)
        given = list(self.bounds) or [now]
        if now is None and not self.bounds:
            self._read("1s", 1)  # a misspelt key gets its own message
        if not (unit := unit_of([given[0] if now is None else now])):
            raise InputError(f"has no value to start from. Give two quantities, as {self.key}=HOLDS,BREAKS.", self.key)
        values = [schema.read(Annotated[float, unit], value, "vary", base.network.packet_bits) for value in given]
        scale = _Scale(unit, type(now) is int, values)
        if self.bounds:
            self._read(self.bounds[1], 1)
            return scale
        rung = values[0] * _WIDENING or (
            base.protocol.period_s / 4 if isinstance(unit, Time) else 1 if scale.whole else 1 / 64
        )
        most = base.duration_s if isinstance(unit, Time) else math.inf
        for value in sorted(
            {rung * _WIDENING**n for n in range(_MOST_WIDENINGS)} | ({0.5, 1.0} if isinstance(unit, Ratio) else set())
        ):
            if values[-1] < value <= most and self._valid(scale.written(value)):
                values.append(value)
        return scale

    def _result(self, scale: _Scale, brackets: Sequence[tuple[float | None, float | None]]) -> dict[str, Any]:
        until = f"{self.until.metric}{self.until.comparison}{self.until.limit:g}"
        already, never = (sum(bracket[end] is None for bracket in brackets) for end in (0, 1))
        first, last = scale.ladder[0], scale.ladder[-1]
        result: dict[str, Any] = {
            "key": self.key,
            "until": until,
            "seeds": self.seeds,
            "already": already,
            "never": never,
        }
        if 2 * max(already, never) > self.seeds:
            verdict = (
                f"{until} already at {self.key}={scale.written(first)}, for {already} of {self.seeds} seeds."
                if already > never
                else f"{until} never came, up to {self.key}={scale.written(last)}, for {never} of {self.seeds} seeds."
            )
            return result | {"value": None, "low": None, "high": None, "verdict": verdict}
        ends = [(first if held is None else held, last if broke is None else broke) for held, broke in brackets]
        found, halves = interval(sum(pair) / 2 for pair in ends), [abs(a - b) / 2 for a, b in ends]
        value, half = found["mean"] or 0.0, sum(halves) / len(halves)
        low, high = (
            max((value if found["low"] is None else found["low"]) - half, min(first, last)),
            min((found["high"] or value) + half, max(first, last)),
        )
        verdict = (
            f"{until} from {self.key}={scale.written(value)} (95%: {scale.written(low)} to {scale.written(high)})."
        )
        if already or never:
            verdict += f" {already + never} of {self.seeds} seeds fell outside the range, and count as its ends."
        return result | {"value": value, "low": low, "high": high, "verdict": verdict}


def _search(scale: _Scale, broken: Callable[[float], bool]) -> tuple[float | None, float | None]:
    """The last value that held and the first that broke. None where there was none."""
    held = None
    for broke in scale.ladder:
        if broken(broke):
            break
        held = broke
    else:
        return held, None
    for _ in range(_MOST_HALVINGS):
        if held is None or max(held, broke) <= _CLOSE * min(held, broke) or (scale.whole and abs(held - broke) <= 1):
            break
        middle = math.sqrt(held * broke) or (held + broke) / 2
        middle = round(middle) if scale.whole else middle
        held, broke = (held, middle) if broken(middle) else (middle, broke)
    return held, broke
