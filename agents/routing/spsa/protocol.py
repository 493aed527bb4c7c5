"""The options of the protocol `spsa`, and the choice of its agents."""

from collections.abc import Iterable
from random import Random
from typing import Annotated, Literal

from netloop.agents.routing.link_slopes.protocol import LinkSlopes, PerturbationSize, steer
from netloop.agents.routing.protocol import RoutingProtocol
from netloop.agents.routing.spsa.agents import SummedCostSource, summed_cost_overlay
from netloop.agents.routing.spsa.auto_gains import AutoGains
from netloop.agents.routing.spsa.iteration import Method
from netloop.agents.routing.spsa.paper_gains import Gains, PaperGains
from netloop.emulator.flow import Flow
from netloop.emulator.node import Agent, Node
from netloop.topologies import schema
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.units import Factor, Fraction, Ratio, Seconds

_AUTO_PERTURBATION = 0.05
_AUTO_STEP = 0.03
_LEAST_PAPER_PERTURBATION = 0.005  # of the demand; on the paper's own networks it is 2 to 4%

_KEYS_OF_PAPER_GAINS = (
    *("gradient", "steps", "a", "stability", "constant_a", "c", "gamma"),
    *("resets", "step_scale", "perturbation_scale"),
)
_KEYS_OF_TOTAL_FEEDBACK = ("gains", "estimate", "floor", "alpha", *_KEYS_OF_PAPER_GAINS)


class Spsa(RoutingProtocol):
    """Multipath routing by SPSA with feedback = "total". By default it runs link-slopes instead.

    Attributes:
        feedback: What monitors report. "link" is each link's slope, which makes this the protocol `link-slopes`.
            "total" is summed costs, as in the routing paper. All options after `perturbation` are for "total".
        perturbation: The largest perturbation, as a fraction of the demand. The default is 0.5% for "link", and 5% for
            "auto" gains. The paper's gains take `c` instead.
        gains: "paper" for the paper's gain sequences, or "auto" for gains that adapt by themselves.
        estimate: "one-sided" compares x + cΔ with x, and "two-sided" with x − cΔ. The default is one-sided for the
            paper's gains, and two-sided for "auto".
        floor: The least fraction of the demand on each working path, which is ε of equation 5.
        alpha: The exponent by which the steps decrease. All options after it are for the paper's gains.
        gradient: "printed" is equation 9, and "adapted" has the three changes of `adapted_gradient`.
        steps: "decreasing", or "constant", which keeps the perturbation constant too.
        a, stability: The decreasing step of iteration k is a / (k + stability)^alpha.
        constant_a: The constant step.
        c, gamma: The perturbation of iteration k is c / k^gamma.
        resets_s: The times at which k starts again from 1.
        step_scale, perturbation_scale: Factors that convert the step and the perturbation to packets a second. The
            defaults of the gains are those of section 5 of the routing paper, which gives them no unit.
    """

    feedback: Literal["link", "total"] = "link"
    perturbation: PerturbationSize | None = None
    gains: Literal["paper", "auto"] = "paper"
    estimate: Literal["one-sided", "two-sided"] | None = None
    floor: Fraction = 0.0
    alpha: Fraction = 0.602
    gradient: Literal["adapted", "printed"] = "adapted"
    steps: Literal["decreasing", "constant"] = "decreasing"
    a: Factor = 15.0
    stability: Annotated[float, Ratio()] = 100.0
    constant_a: Factor = 0.15
    c: Factor = 75.0
    gamma: Fraction = 0.101
    resets_s: tuple[Seconds, ...] = ()
    step_scale: Factor = 80.0
    perturbation_scale: Factor = 1.5

    def method_name(self) -> str:
        """Returns which of the two methods runs, and for SPSA with which gains."""
        if self.feedback == "link":
            return "link-slopes"
        return "SPSA with auto gains" if self.gains == "auto" else "SPSA with the paper's gains"

    def overlay(self, network: Network) -> Iterable[Agent]:
        """Returns the measuring agents, with monitors that report either summed costs or slopes."""
        if self.feedback == "link":
            return self._link_slopes().overlay(network)
        return summed_cost_overlay(self, network)

    async def source(self, node: Node, flow: Flow) -> None:
        """Runs the source of the method that `feedback` selects, unless the demand has only one path."""
        if self.feedback == "link":
            await steer(self, node, flow, lambda: self.perturbation or LinkSlopes.perturbation)
        elif len(flow.paths) > 1:
            two_sided = self.estimate == "two-sided" if self.estimate else self.gains == "auto"
            method = self._method(len(flow.paths), node.random, two_sided)
            await SummedCostSource(node, flow, self.period_s, method, two_sided=two_sided, floor=self.floor).run()

    def check(self, scenario: Scenario) -> list[str]:
        """Raises InputError if the floor cannot be met. Warns of unused options, and of a cost that does not suit."""
        warnings = super().check(scenario)
        if self.feedback == "link":
            return warnings + self._unused(_KEYS_OF_TOTAL_FEEDBACK, 'feedback = "total"')
        network = scenario.network
        for demand, paths in network.paths.items():
            if len(paths) > 1 and self.floor * len(paths) >= 1:
                raise InputError(
                    f"{quoted(demand)} has {len(paths)} paths, so this floor would leave it nothing to decide. "
                    f"Write less than {1 / len(paths):.3g}.",
                    "protocol.floor",
                )
        if self.gains == "auto":
            return warnings + self._unused(_KEYS_OF_PAPER_GAINS, 'gains = "paper"')
        if self.perturbation not in (None, LinkSlopes.perturbation):  # stored runs may state the latter
            warnings.append("protocol.perturbation is unused: with the paper's gains, c sets it")
        stated_bps = (rate_bps for name, rate_bps in scenario.demands_bps.items() if name not in scenario.host_demands)
        largest_demand_pps = max(stated_bps, default=0) / network.packet_bits
        if self.perturbation_scale * self.c < _LEAST_PAPER_PERTURBATION * largest_demand_pps:
            warnings.append(
                "the paper's gains are in packets a second, and are far too small for these demands. "
                'Use gains = "auto", as with --set protocol.gains=auto'
            )
        if self.cost_function and self.gradient == "adapted":
            warnings.append(
                "the paper's gains take a packet to cost 1 at most, and clip larger rises. "
                'With another cost, use gains = "auto"'
            )
        return warnings

    def _restarts_for(self, key: str) -> bool:
        return not (key == "perturbation" and self.feedback == "link")

    def _options_in_use(self, network: Network) -> dict[str, object]:
        if self.feedback == "link":
            return self._link_slopes()._options_in_use(network)
        options = super()._options_in_use(network)
        if self.gains == "auto":
            options.setdefault("perturbation", _AUTO_PERTURBATION)
            unused: tuple[str, ...] = _KEYS_OF_PAPER_GAINS
        elif self.steps == "constant":
            unused = ("perturbation", "a", "stability", "alpha", "gamma")
        else:
            unused = ("perturbation", "constant_a")
        return {key: value for key, value in options.items() if key not in ("feedback", "gains", *unused)}

    def _unused(self, keys: Iterable[str], needed: str) -> list[str]:
        """Returns a warning for those of `keys` that are not at their defaults, and have an effect only if `needed`."""
        stated, defaults = schema.write(self), schema.write(Spsa())
        unused = [f"protocol.{key}" for key in keys if stated.get(key) != defaults.get(key)]
        if not unused:
            return []
        return [f"{' and '.join(unused)} {'is' if len(unused) == 1 else 'are'} unused without {needed}"]

    def _link_slopes(self) -> LinkSlopes:
        size = self.perturbation or LinkSlopes.perturbation
        return LinkSlopes(period_s=self.period_s, cost=self.cost, monitors=self.monitors, perturbation=size)

    def _method(self, paths: int, random: Random, two_sided: bool) -> Method:
        if self.gains == "auto":
            size = self.perturbation or _AUTO_PERTURBATION
            return AutoGains(paths, random, perturbation=size, step=_AUTO_STEP, alpha=self.alpha)
        c = self.perturbation_scale * self.c
        if self.steps == "constant":
            gains = Gains(a=self.step_scale * self.constant_a, stability=0.0, alpha=0.0, c=c, gamma=0.0)
        else:
            gains = Gains(a=self.step_scale * self.a, stability=self.stability, alpha=self.alpha, c=c, gamma=self.gamma)
        return PaperGains(gains, self.resets_s, random, two_sided=two_sided, as_printed=self.gradient == "printed")
