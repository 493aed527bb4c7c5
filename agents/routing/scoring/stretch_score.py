"""Scores one stretch of a routing run against its optimum, or says why a gap would mislead."""

from dataclasses import dataclass
from typing import Any, Literal

from netloop.agents.routing.scoring.history import History
from netloop.agents.routing.scoring.model_fit import fit
from netloop.agents.routing.scoring.optimum import Best
from netloop.agents.routing.scoring.problem import Problem
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.samples import Window
from netloop.emulator.records import Floats

NoGap = Literal["cut off", "withheld", "not solved", "links saw more", "links saw less"]


@dataclass(frozen=True)
class StretchScore:
    """Scores the stretch of this `number`. `best` is None if it was not solved."""

    run: MeasuredRun
    history: History
    number: int
    problem: Problem
    best: Best | None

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
            return float(final.mean(values)) if final.length_s else None

        cost, measured = final_mean(history.cost), final_mean(history.cost_measured)
        gap, gap_measured, reason = (
            (None, None, None) if cost is None or measured is None else self._gaps(cost, measured)
        )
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
            "settle_s": None if reason == "cut off" else history.settle_s(whole),
        }

    def _gaps(self, cost: float, measured: float) -> tuple[float | None, float | None, NoGap | None]:
        """Returns `gap`, `gap_measured`, and the reason if the first is None."""
        run, final = self.run, self.final
        if self.problem.stretch.cut_off(self.problem.matrix, run.paths).any():
            return None, None, "cut off"
        if self.history.withheld[final.rows].any():
            return None, None, "withheld"
        if not self.best:
            return None, None, "not solved"
        optimum = self.best.cost
        gap, gap_measured = (value / optimum - 1 if optimum else 0.0 for value in (cost, measured))

        traffic = run.scenario.traffic
        is_mm1k = traffic.model == "flow" or (traffic.arrivals, traffic.service) == ("poisson", "exponential")
        found = fit(self.problem, final, final.mean(run.decided_pps), (measured, cost, optimum), is_mm1k=is_mm1k)
        if found.far_above:
            return None, gap_measured, "links saw more"
        # A cost other than the paper's has no thinning, so the links see less of it whenever they drop packets.
        is_comparable = not (self.problem.costs.at_mean.function and self.history.drops[final.rows].any())
        if is_comparable and (found.far_below or found.below_optimum):
            return None, None if found.below_optimum or gap_measured < 0 else gap_measured, "links saw less"
        return gap, None if found.below_optimum or found.too_few_packets else gap_measured, None
