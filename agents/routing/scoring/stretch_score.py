"""Scores one stretch of a routing run against its optimum, or says why a gap would mislead."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from netloop.agents.routing.cost_functions import CostFunction
from netloop.agents.routing.scoring.history import History
from netloop.agents.routing.scoring.model_fit import Costs, fit
from netloop.agents.routing.scoring.problem import Problem
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.optima import Best
from netloop.agents.scoring.samples import Window
from netloop.agents.scoring.stretches import Stretch
from netloop.emulator.records import Floats

NoGap = Literal[
    "TCP",
    "not FIFO",
    "cut off",
    "withheld",
    "on failed paths",
    "capacity varies",
    "bursty",
    "no traffic",
    "not solved",
    "links saw more",
    "links saw less",
]

UNMODELLED = ("TCP", "not FIFO")  # for these reasons, a stretch has no expected cost and no optimum either

_MAX_WITHHELD_SHARE = 1e-3
_NO_SETTLING = (*UNMODELLED, "cut off", "withheld", "on failed paths", "capacity varies", "bursty", "links saw more")


def why_unmodelled(stretch: Stretch, cost_function: CostFunction | None) -> NoGap | None:
    """Returns why the cost of given splits cannot be predicted in a stretch, or None if it can.

    TCP's rates depend on the splits. Of the costs, only the paper's needs a model of the queues, which is M/M/1/K.
    """
    if stretch.has_tcp:
        return "TCP"
    return "not FIFO" if stretch.links.has_discipline and not cost_function else None


class Gaps(NamedTuple):
    """A stretch's `gap` and `gap_measured`."""

    gap: float | None = None
    measured: float | None = None
    reason: NoGap | None = None  # why `gap` is None


@dataclass(frozen=True)
class StretchScore:
    """Scores the stretch of this `number`. `stated_best` is for the stated rates, and is None if it was not solved."""

    run: MeasuredRun
    history: History
    number: int
    problem: Problem
    stated_best: Best | None

    @property
    def best(self) -> Best | None:
        """The optimum in the `final` time. If real hosts sent then, it is the mean of the samples' optima."""
        final = self.final
        if not self.run.hosts_sent[final.rows].any():
            return self.stated_best
        cost, error = float(final.mean(self.history.cost_optimum)), float(final.mean(self.history.cost_error))
        return None if math.isnan(cost) else Best(cost, error)

    @property
    def final(self) -> Window:
        """The time over which costs are averaged, which is the last tenth of the stretch.

        The last stretch gives the run's own result. So it takes the run's last tenth, if that lies in its second half.
        """
        stretch = self.run.stretches[self.number]
        length_s = (stretch.end_s - stretch.start_s) / 10
        if stretch is self.run.stretches[-1] and stretch.start_s <= 0.8 * stretch.end_s:
            length_s = stretch.end_s / 10
        return self.run.samples.window(stretch.end_s - length_s, stretch.end_s)

    def details(self) -> dict[str, Any]:
        """Returns the stretch's entry of `details.stretches`, but for its times and its `cost_start`."""
        history, whole, final = self.history, self.run.windows[self.number], self.final

        def final_mean(values: Floats) -> float | None:
            mean = float(final.mean(values))
            return None if math.isnan(mean) else mean

        cost, measured = final_mean(history.cost), final_mean(history.cost_measured)
        gap, gap_measured, reason = self._gaps(cost, measured) if final.length_s else Gaps()
        return {
            "cost": cost,
            "cost_optimum": self.best and self.best.cost,
            "cost_error": self.best and self.best.error,
            "gap": gap,
            "gap_measured": gap_measured,
            "no_gap": reason,
            "cost_measured": measured,
            "max_utilisation": final_mean(history.max_utilisation),
            "drops": int(history.drops[whole.rows].sum()),
            "drops_end_s": history.drops_end_s(whole),
            "settle_s": None if reason in _NO_SETTLING else self._settle_s(),
        }

    def _settle_s(self) -> float | None:
        return self.history.settle_s(self.run.windows[self.number])

    def _gaps(self, cost: float | None, measured: float | None) -> Gaps:
        if reason := why_unmodelled(self.problem.stretch, self.problem.costs.at_mean.function):
            return Gaps(reason=reason)
        if self.run.stretches_with_hosts[self.number].cut_off(self.problem.matrix, self.run.paths).any():
            return Gaps(reason="cut off")
        if self._has_withheld():
            return Gaps(reason="withheld")
        if self.problem.stretch.varying:
            return Gaps(reason="capacity varies")
        if self.run.scenario.bursty_demands:
            return Gaps(reason="bursty")
        if self.run.scenario.hosts and not self.run.offered_pps[self.final.rows].any():
            return Gaps(reason="no traffic")
        if not self.best or cost is None or measured is None:
            return Gaps(reason="not solved")
        return self._compared(cost, measured, self.best.cost)

    def _compared(self, cost: float, measured: float, optimum: float) -> Gaps:
        """Returns the gaps of the expected and the measured cost, unless the two disagree."""
        run, final = self.run, self.final
        gap, gap_measured = (value / optimum - 1 if optimum else 0.0 for value in (cost, measured))

        traffic = run.scenario.traffic
        is_mm1k = traffic.model == "flow" or (traffic.service == "exponential" and not run.scenario.paced_demands)
        found = fit(self.problem, final, final.mean(run.decided_pps), Costs(measured, cost, optimum), is_mm1k=is_mm1k)
        if found.far_above:
            return Gaps(measured=gap_measured, reason="links saw more")
        # A cost other than the paper's has no thinning, so the links see less of it whenever they drop packets.
        is_comparable = not (self.problem.costs.at_mean.function and self.history.drops[final.rows].any())
        if is_comparable and (found.far_below or found.below_optimum):
            return Gaps(measured=gap_measured if gap_measured >= 0 else None, reason="links saw less")
        if found.below_optimum or found.too_few_packets:
            return Gaps(gap)
        return Gaps(gap, gap_measured)

    def _has_withheld(self) -> bool:
        """Returns whether anything was withheld in the final time, or a notable share in all that the gap speaks for.

        That is the stretch after the warm-up, or for the last stretch the whole run after it.
        """
        run, stretch = self.run, self.run.stretches[self.number]
        if self.history.withheld[self.final.rows].any():
            return True
        window = run.scored
        if stretch is not run.stretches[-1]:
            window = run.samples.window(max(stretch.start_s, run.scored.start_s), stretch.end_s)
        withheld, demands = (window.mean(table).sum() for table in (run.withheld_pps, run.demands_pps))
        return bool(withheld > _MAX_WITHHELD_SHARE * demands)
