"""Scores a run of binary feedback as any ABR run, and compares its control cycles with the paper's analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from netloop.agents.rate.binary.agents import Source
from netloop.agents.rate.binary.congestion import Thresholds
from netloop.agents.rate.binary.laws import IndexLaw
from netloop.agents.rate.binary.scoring import presentation
from netloop.agents.rate.binary.scoring.cycle import TAIL_CHANCE, Cycle, cycle_means, cycle_quantiles
from netloop.agents.rate.binary.scoring.cycle_model import CycleModel, analyse
from netloop.agents.rate.binary.scoring.measured_cycle import measure_cycle
from netloop.agents.rate.options import AbrOptions
from netloop.agents.rate.scoring.evaluator import AbrEvaluator
from netloop.agents.rate.switches import Switch, two_way_delay_s
from netloop.agents.scoring.evaluator import Evaluation, Ranking
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.emulator.records import Records
from netloop.topologies.kernel_choice import needs_event_kernel
from netloop.topologies.scenario import Asynchrony, Scenario

_USUAL_OVERFLOW_CHANCES = (1e-2, 1e-3, 1e-4, 1e-6)
# The analysis is not attempted beyond these.
_MAX_INTERVAL_SLOTS = 20_000
_MAX_DELAY_INTERVALS = 100


@dataclass(frozen=True)
class _ControlLoop:
    """The switch and the connection whose cycle is reported."""

    switch: Switch
    thresholds: Thresholds
    demand: str
    source: Source
    path: tuple[int, ...]

    @property
    def index_mode(self) -> bool:
        return isinstance(self.source.law, IndexLaw)

    @property
    def links_before_switch(self) -> tuple[int, ...]:
        return self.path[: self.path.index(self.switch.link)]


class BinaryEvaluator(AbrEvaluator):
    """Adds the control cycle of the first scored switch, and of the first connection that crosses it.

    `sources` are by demand, and `thresholds` by link number. `solve` sizes the buffer for `overflow_chance`.
    """

    def __init__(
        self,
        scenario: Scenario,
        options: AbrOptions,
        *,
        sources: Mapping[str, Source],
        thresholds: Mapping[int, Thresholds],
        departures_per_bit: int,
        overflow_chance: float,
    ) -> None:
        super().__init__(scenario, options)
        self.ranking = Ranking("ABR", ("queue_max_mean", "cost", "variation", "utilisation"))
        self._departures_per_bit = departures_per_bit
        self._overflow_chance = overflow_chance
        self._loop: _ControlLoop | None = None
        if self._switches:
            switch = self._switches[0]
            paths = {demand: path for demand, (path, *_) in scenario.network.path_links.items()}
            demand = next(demand for demand, path in paths.items() if switch.link in path)
            self._loop = _ControlLoop(switch, thresholds[switch.link], demand, sources[demand], paths[demand])

    def solve(self) -> Evaluation:
        """Returns the fair rates. Where the analysis applies, it adds the cycle and the buffer that it needs."""
        abr = super().solve()
        cycle = self._expected_cycle
        metrics = abr.metrics | cycle_means(cycle)
        if not cycle:
            return replace(abr, metrics=metrics, verdict=presentation.NO_ANALYSIS_VERDICT)
        chances = sorted({*_USUAL_OVERFLOW_CHANCES, self._overflow_chance}, reverse=True)
        buffers = {chance: cycle.buffer_for(chance) for chance in chances}
        metrics["buffer"] = buffers[self._overflow_chance]
        details = abr.details | {
            "index": cycle.index,
            "queue": cycle.queue,
            "quantiles": cycle_quantiles(cycle),
            "buffers": [{"overflow": chance, "buffer": buffer} for chance, buffer in buffers.items()],
        }
        tables = presentation.solution_tables(cycle, buffers)
        return Evaluation(metrics, details, presentation.swing_verdict(metrics), tables=tables)

    def evaluate(self, run: MeasuredRun) -> Evaluation:
        """Returns the ABR scores and, if the run had enough cycles, their distributions beside the analysis."""
        abr, records = super().evaluate(run), run.records
        loop = self._loop
        measured = self._measured_cycle(loop, records) if loop else None
        metrics = abr.metrics | cycle_means(measured)
        if not (loop and measured):
            return replace(abr, metrics=metrics)
        expected = self._expected_cycle
        cycles = len(records["queue_max"][loop.switch.name].values) - 1
        details = {
            "analysis": cycle_means(expected),
            "analysis_quantiles": cycle_quantiles(expected) if expected else None,
            "quantiles": cycle_quantiles(measured) if cycles * TAIL_CHANCE >= 1 else None,
        }
        index = records["index"][loop.demand]
        figures = [
            presentation.index_chart(loop.demand, index, congestion_raises_index=loop.index_mode),
            *presentation.histograms(measured, expected),
        ]
        return replace(
            abr,
            metrics=metrics,
            details=abr.details | details,
            verdict=f"{presentation.swing_verdict(metrics)} {abr.verdict}",
            figures=[*abr.figures[:1], *figures, *abr.figures[1:]],  # the chart of the queue stays first
            tables=[presentation.comparison_table(measured, expected), *abr.tables],
        )

    def _measured_cycle(self, loop: _ControlLoop, records: Records) -> Cycle | None:
        delay_s = sum(self.scenario.network.links[link].delay_s for link in loop.links_before_switch)
        return measure_cycle(records, loop.switch.name, loop.demand, delay_s, congestion_raises_index=loop.index_mode)

    @cached_property
    def _expected_cycle(self) -> Cycle | None:
        """The cycle by the paper's analysis, or None if that does not apply to this scenario."""
        loop = self._loop
        if not (loop and loop.source.slotted and self._is_one_steady_loop()):
            return None
        slot_s = loop.source.slot_s
        service_slots = 1 / (loop.switch.capacity_pps * slot_s)
        if abs(service_slots - round(service_slots)) > 1e-6 * service_slots:
            return None
        if loop.index_mode:
            interval_slots = round(self._departures_per_bit * service_slots)
        else:
            interval_slots = round(self._options.feedback_s / slot_s)
        delay_s = self._signalling_delay_s(loop)
        if not 0 < interval_slots <= _MAX_INTERVAL_SLOTS or delay_s > _MAX_DELAY_INTERVALS * interval_slots * slot_s:
            return None
        model = CycleModel(
            loop.source.law, round(service_slots), interval_slots, round(delay_s / slot_s), loop.thresholds
        )
        return self.optima.get("the control cycle", Cycle | None, lambda _: analyse(model))

    def _is_one_steady_loop(self) -> bool:
        """Returns whether there is one connection and one switch, with fixed service and delays, no events or loss."""
        scenario = self.scenario
        fixed_delays = Asynchrony(delay_s=scenario.asynchrony.delay_s, offset_s=scenario.asynchrony.offset_s)
        return (
            len(scenario.network.paths) == len(self._options.switches_of(scenario.network)) == 1
            and not (scenario.events or scenario.matrices or scenario.capacity_traces)
            and not any(link.loss for link in scenario.network.links)
            and not needs_event_kernel(scenario)
            and scenario.asynchrony == fixed_delays
            and scenario.traffic.service == "fixed"
        )

    def _signalling_delay_s(self, loop: _ControlLoop) -> float:
        """Returns τ: the time from when the switch gives a bit until the source's new rate reaches the switch."""
        network = self.scenario.network
        if loop.index_mode:  # the bit goes straight to the source
            links = loop.links_before_switch
            messages = 1
        else:  # it goes hop by hop to the destination, and from there to the source
            links = loop.path
            messages = len(loop.path) - len(loop.links_before_switch) + 1
        round_trip_s = sum(two_way_delay_s(network, link) for link in links)
        return round_trip_s + messages * self.scenario.asynchrony.delay_s
