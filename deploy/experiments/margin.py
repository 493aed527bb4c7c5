"""Searches for a stability margin: the value of one setting at which a controller breaks.

Each seed has its own search, which takes growing steps until the controller breaks, and then bisects. The confidence
interval is over the seeds. The search assumes that a controller that has broken stays broken as the value goes further.
"""

import math
import operator
import re
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, NamedTuple, Self

from netloop.agents.scoring.numbers import readable
from netloop.analysis.intervals import interval
from netloop.deploy.experiments.executors import open_pool, outcome_or_error
from netloop.deploy.experiments.jobs import Job
from netloop.loader import load_scenario
from netloop.topologies import schema
from netloop.topologies.errors import InputError, RunError, quoted, suggestion
from netloop.topologies.host_checks import refuse_hosts
from netloop.topologies.protocol_list import scenario_tables
from netloop.topologies.protocol_settings import key_by_position
from netloop.topologies.reader import Source
from netloop.topologies.scenario import Scenario
from netloop.topologies.settings import setting_value
from netloop.topologies.units import Ratio, Time, Unit, unit_of

_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_STEP_FACTOR = 4
_MAX_STEPS = 8
_RESOLUTION = 1.1  # bisection ends when the two ends are within this factor
_MAX_BISECTIONS = 8


@dataclass(frozen=True)
class Condition:
    """What counts as broken: a metric compared with a limit, as in `gap>0.1`."""

    metric: str
    comparison: str
    limit: float

    @classmethod
    def parse(cls, text: str) -> Self:
        """Reads a condition. The limit is a time if the metric's name ends in `_s`. Raises InputError if malformed."""
        match = re.fullmatch(r"\s*(\w+)\s*([<>]=?)\s*(-?)(.+)", text)
        if not match:
            raise InputError(f'{quoted(text)} is not a condition. Write one such as "gap>0.1", in quotes.', "until")
        metric, comparison, minus, amount = match.groups()
        unit = Time() if metric.endswith("_s") else Ratio()
        magnitude = schema.read(Annotated[float, unit], amount, "until")
        return cls(metric, comparison, -magnitude if minus else magnitude)

    def is_met(self, metrics: Mapping[str, float | None]) -> bool:
        """Returns whether a run with these metrics is broken. Raises InputError if the metric is missing.

        A time that has no value, such as that of a convergence that never came, counts as infinite. A gap that
        has none because the links saw a far higher cost counts as `gap_measured`.
        """
        if self.metric not in metrics:
            raise InputError(f"there is no metric {quoted(self.metric)}. {suggestion(self.metric, metrics)}", "until")
        value = metrics[self.metric]
        if value is None and self.metric == "gap":
            value = metrics.get("gap_measured")
        if value is None:
            if not self.metric.endswith("_s"):
                raise InputError(
                    f"{self.metric} has no value in this run. Pick another, such as delivered_share.", "until"
                )
            value = math.inf
        return bool(_COMPARISONS[self.comparison](value, self.limit))

    def __str__(self) -> str:
        return f"{self.metric}{self.comparison}{self.limit:g}"


@dataclass(frozen=True)
class _Axis:
    """The setting that is searched: its unit, and the values to try in turn before bisecting."""

    unit: Unit
    is_integer: bool
    steps: list[float]

    def as_setting(self, value: float) -> object:
        """Returns a value as a scenario file would hold it."""
        return round(value) if self.is_integer else self.unit.write(float(f"{value:.4g}"))


class _Bracket(NamedTuple):
    """The result of one seed's search."""

    held: float | None  # the last value at which the controller held; None if it was broken from the first
    broke: float | None  # the first value at which it broke; None if it never did


@dataclass(frozen=True, kw_only=True)
class Margin:
    """A search for the value of the setting `key` at which the controller breaks, as `until` defines breaking."""

    source: Source
    settings: Mapping[str, object]
    key: str
    bounds: Sequence[object]  # empty, or a value at which the controller holds and one at which it is broken
    until: Condition
    seeds: int  # how many, counting from the scenario's own seed
    jobs: int | None = None  # how many local processes to use
    scheduler: str | None = None  # the address of a Dask scheduler, to use in their place
    stop: threading.Event = field(default_factory=threading.Event)
    on_trial: Callable[[str], None] = lambda line: None  # is given a line about each trial

    def execute(self) -> dict[str, Any]:
        """Searches with all seeds in parallel, and returns what `netloop margin --json` prints.

        Raises InputError if the search makes no sense for the scenario, and RunError if a run fails or it is stopped.
        """
        base = load_scenario(self.source, self.settings).scenario
        refuse_hosts(base, "a search for a margin")
        axis = self._axis(base)
        trials: list[dict[str, Any]] = []
        loading = threading.Lock()  # each seed's search is a thread
        with open_pool(self.jobs, self.scheduler) as pool, ThreadPoolExecutor(pool.max_in_flight) as threads:

            def is_broken(seed: int, value: float) -> bool:
                setting = axis.as_setting(value)
                with loading:
                    future = pool.submit(Job.of(self._load(setting, seed)))
                while not wait([future], 0.1).done:
                    if self.stop.is_set():
                        raise RunError("the search was stopped.")
                outcome = outcome_or_error(future)
                if outcome.error:
                    raise RunError(f"with {self.key}={setting} and seed {seed}, {outcome.error}")
                broken = self.until.is_met(outcome.metrics)
                measured = outcome.metrics[self.until.metric]
                trials.append({"seed": seed, "value": value, "metric": measured, "broken": broken})
                self.on_trial(f"seed {seed}, {self.key}={setting}: {self.until.metric} {readable(measured)}")
                return broken

            try:
                seeds = range(base.seed, base.seed + self.seeds)
                brackets = list(threads.map(lambda seed: _search(axis, partial(is_broken, seed)), seeds))
            except BaseException:
                self.stop.set()  # ends the other seeds' searches
                raise
        trials.sort(key=lambda trial: (trial["seed"], trial["value"]))
        return self._result(axis, brackets) | {"trials": trials}

    def _load(self, setting: object, seed: int = 1) -> Scenario:
        return load_scenario(self.source, {**self.settings, self.key: setting, "seed": seed}).scenario

    def _is_valid(self, setting: object) -> bool:
        try:
            self._load(setting)
        except InputError:
            return False
        return True

    def _axis(self, base: Scenario) -> _Axis:
        """Returns the axis between the user's bounds or, without them, upwards from the scenario's own value."""
        if self.key == "seed":
            raise InputError("seeds are not a setting to vary. Pick another key.", "vary")
        if len(self.bounds) not in (0, 2):
            raise InputError("give a key alone, or KEY=HOLDS,BREAKS with two values.", "vary")
        # The unit comes from the setting as the scenario writes it, or else from the first bound.
        first_scenario = self._load(self.bounds[0]) if self.bounds else base
        tables = scenario_tables(first_scenario)
        first_setting = setting_value(tables, key_by_position(self.key, tables.get("protocols")))
        if first_setting is None and not self.bounds:
            self._load("1s")  # the key has no value: trying any value tells a misspelt key from one that is not set
        given = list(self.bounds) or [first_setting]
        unit = unit_of([given[0] if first_setting is None else first_setting])
        if not unit:
            raise InputError(f"has no value to start from. Give two quantities, as {self.key}=HOLDS,BREAKS.", self.key)
        steps = [schema.read(Annotated[float, unit], value, "vary", base.network.packet_bits) for value in given]
        axis = _Axis(unit, type(first_setting) is int, steps)
        if self.bounds:
            self._load(self.bounds[1])  # raises if the scenario cannot have this value
        else:
            self._add_growing_steps(axis, base)
        return axis

    def _add_growing_steps(self, axis: _Axis, base: Scenario) -> None:
        """Extends an axis that has only its first value with larger ones, as far as the scenario allows them."""
        is_time = isinstance(axis.unit, Time)
        # A setting that starts at 0 cannot be multiplied, so it goes on from a small value of its kind.
        if axis.steps[0]:
            next_value = axis.steps[0] * _STEP_FACTOR
        elif is_time:
            next_value = base.protocol.period_s / 4
        elif axis.is_integer:
            next_value = 1
        else:
            next_value = 1 / 64
        candidates = {next_value * _STEP_FACTOR**power for power in range(_MAX_STEPS)}
        if isinstance(axis.unit, Ratio):
            candidates |= {0.5, 1.0}  # a share such as a loss ends at 1, which the factor would jump over
        largest = base.duration_s if is_time else math.inf
        for value in sorted(candidates):
            if axis.steps[-1] < value <= largest and self._is_valid(axis.as_setting(value)):
                axis.steps.append(value)

    def _result(self, axis: _Axis, brackets: Sequence[_Bracket]) -> dict[str, Any]:
        """Returns the margin over all seeds, and a verdict.

        There is no margin if most seeds are broken at the first value, or still hold at the last.
        """
        until, key, seeds = str(self.until), self.key, self.seeds
        already = sum(bracket.held is None for bracket in brackets)
        never = sum(bracket.broke is None for bracket in brackets)
        result = {"key": key, "until": until, "seeds": seeds, "already": already, "never": never}
        if 2 * max(already, never) > seeds:
            if already > never:
                verdict = f"{until} already at {key}={axis.as_setting(axis.steps[0])}, for {already} of {seeds} seeds."
            else:
                last = axis.as_setting(axis.steps[-1])
                verdict = f"{until} never came, up to {key}={last}, for {never} of {seeds} seeds."
            return result | {"value": None, "low": None, "high": None, "verdict": verdict}
        value, low, high = _estimate(axis, brackets)
        limits = f"{axis.as_setting(low)} to {axis.as_setting(high)}"
        verdict = f"{until} from {key}={axis.as_setting(value)} (95%: {limits})."
        if already or never:
            verdict += f" {already + never} of {seeds} seeds fell outside the range, and count as its ends."
        return result | {"value": value, "low": low, "high": high, "verdict": verdict}


def _search(axis: _Axis, is_broken: Callable[[float], bool]) -> _Bracket:
    """Tries the axis's steps in turn, and bisects between the first that breaks and the one before it."""
    held = None
    for value in axis.steps:
        if not is_broken(value):
            held = value
        elif held is None:
            return _Bracket(None, value)
        else:
            return _bisect(axis, is_broken, held, value)
    return _Bracket(held, None)


def _bisect(axis: _Axis, is_broken: Callable[[float], bool], held: float, broke: float) -> _Bracket:
    for _ in range(_MAX_BISECTIONS):
        if max(held, broke) <= _RESOLUTION * min(held, broke) or (axis.is_integer and abs(held - broke) <= 1):
            break
        middle = math.sqrt(held * broke) or (held + broke) / 2  # the geometric mean, unless one end is 0
        if axis.is_integer:
            middle = round(middle)
        if is_broken(middle):
            broke = middle
        else:
            held = middle
    return _Bracket(held, broke)


def _estimate(axis: _Axis, brackets: Sequence[_Bracket]) -> tuple[float, float, float]:
    """Returns the mean of the brackets' midpoints, and the low and high ends of its 95% confidence interval.

    The interval is widened on each side by the brackets' mean half-width, and is cut to the range that was searched.
    """
    first, last = axis.steps[0], axis.steps[-1]
    ends = [(first if held is None else held, last if broke is None else broke) for held, broke in brackets]
    midpoints = interval(sum(pair) / 2 for pair in ends)
    half_width = sum(abs(held - broke) / 2 for held, broke in ends) / len(ends)
    mean = midpoints["mean"] or 0.0
    low = mean if midpoints["low"] is None else midpoints["low"]
    high = midpoints["high"] or mean
    return mean, max(low - half_width, min(first, last)), min(high + half_width, max(first, last))
