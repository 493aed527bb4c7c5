"""The base classes of the ABR protocols.

Each path that a demand uses is one connection, whose peak rate is that path's share of the demand's `rate`.
"""

import math
from abc import abstractmethod
from functools import partial
from typing import ClassVar

from netloop.agents.rate.allocator import Allocator
from netloop.agents.rate.explicit_rate import NO_BOTTLENECK, BackwardRm, ExplicitRateLink, ExplicitRateSource, ForwardRm
from netloop.agents.rate.level_allocator import LevelAllocator, RateForQueue
from netloop.agents.rate.link_controller import LinkController
from netloop.agents.rate.load_meter import LoadMeter, load_interval_s
from netloop.agents.rate.options import AbrOptions, PolicyOptions
from netloop.agents.rate.switches import Switch
from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.tuning import TuningRequest, TuningResult
from netloop.emulator.flow import Flow
from netloop.emulator.node import Node
from netloop.topologies.network import Link
from netloop.topologies.scenario import Scenario


class AbrProtocol(AbrOptions):
    """A protocol in which switches tell sources how fast to send. It is scored on its queues and its fairness."""

    def evaluator(self, scenario: Scenario) -> Evaluator:
        """Returns an evaluator that compares a run with the max-min fair rates and any exact queue statistics."""
        from netloop.agents.rate.scoring.evaluator import AbrEvaluator  # keeps SciPy out of node processes

        return AbrEvaluator(scenario, self)


class ExplicitRateProtocol(AbrProtocol):
    """An ABR protocol whose switches give each source a rate in RM messages. A subclass supplies the allocator."""

    needs_long_buffers: ClassVar[bool] = True

    @abstractmethod
    def allocator(self, switch: Switch, node: Node) -> Allocator:
        """Returns a new allocator for one of this node's controlled links. It is called each time the agent starts."""

    async def source(self, node: Node, flow: Flow) -> None:
        """Sends an RM message on each path in each feedback period, and follows the explicit rates that return."""
        source = ExplicitRateSource(flow, lambda: self._peak_pps(node, flow))
        async for rm in self.probes(node, flow, source.forward_rm, on_silence=source.back_off, on_idle=source.back_off):
            source.follow(rm)  # type: ignore[arg-type]  # it has come back as a BackwardRm

    def switch(self, node: Node, link: Link) -> LinkController:
        """Returns a controller that offers each connection the rate that the protocol's allocator gives it."""
        port, own_arrivals = node.links[link.target], None
        if self.other_protocols.has_other_demands:
            own_arrivals = partial(port.offered_by, frozenset(node.network.paths))
        allocator = self.allocator(self._switch_at(node.network, link), node)
        controller = ExplicitRateLink(node, allocator, self.feedback_s, own_arrivals)
        controller.take_counters(port.counters(), self.period_s)
        return controller

    def _reply(self, probe: ForwardRm) -> BackwardRm:
        return BackwardRm(explicit_pps=probe.peak_pps, bottleneck=NO_BOTTLENECK)

    def _default_period_s(self, scenario: Scenario) -> float:
        """Also makes the period a divisor of a feedback period that is stated."""
        period_s = super()._default_period_s(scenario)
        if feedback_s := self.feedback_period_s:
            return feedback_s / math.ceil(round(feedback_s / period_s, 9))
        return period_s

    def load_meter(self, switch: Switch) -> LoadMeter:
        """Returns a new meter of a link's input rate, for an allocator that shares by ERICA's rule."""
        return LoadMeter(load_interval_s(switch.capacity_pps, self.feedback_s))


class TunableProtocol(ExplicitRateProtocol, PolicyOptions):
    """An explicit-rate protocol whose switches follow a `LevelPolicy`, which `netloop tune` can optimise."""

    def allocator(self, switch: Switch, node: Node) -> Allocator:
        """Returns an allocator that follows the switch's policy."""
        return self._level_allocator(switch, self.policy(switch).rate_pps)

    def _level_allocator(self, switch: Switch, rate_for_queue: RateForQueue) -> Allocator:
        load_meter = self.load_meter(switch) if self.shares_like_erica else None
        return LevelAllocator(rate_for_queue, load_meter, max_min=self.shares_max_min(switch))

    def tune(self, scenario: Scenario, request: TuningRequest) -> TuningResult:
        """Searches, on a fast surrogate of the run, for the levels that keep the queues nearest to their targets."""
        from netloop.agents.rate.tuning.tuner import tune  # numba is slow to import

        return tune(scenario, self, request)
