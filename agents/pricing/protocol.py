"""The protocol `pricing`: a link tunes its prices for revenue, from the calls that it sees."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated, ClassVar, Literal

from netloop.agents.pricing.agents import LinkAgent, run_users
from netloop.agents.pricing.call_class import CallClass
from netloop.agents.pricing.tuner import Adaptation, PriceTuner
from netloop.agents.protocol import Protocol
from netloop.agents.scoring.evaluator import Evaluator
from netloop.emulator.bus.messages import Address
from netloop.emulator.node import Agent, Node
from netloop.topologies.errors import InputError
from netloop.topologies.events import CrossEvent, LinkEvent
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.schema import Between
from netloop.topologies.units import Fraction, Gain, PositiveFraction, Ratio

_MAX_CALLS = 1e9


class Pricing(Protocol):
    """A link admits calls, and tunes its prices for revenue by simulation-based gradient ascent.

    Each demand is a class of calls, and all must have the same slowest link. Users call less often as their price
    rises. The link estimates the gradient of its revenue over cycles that begin and end in a marked state. As
    in the paper, it knows the users' exact demand curve, and learns only what congestion does to its revenue.

    Options:
        period: How often the link announces its prices.
        classes: A `CallClass` for each demand, in the same order.
        algorithm: "batch" moves the prices at the end of each cycle, and "online" at every event.
        adaptation: Where the marked state moves when a cycle takes too long. "generic" takes the current state, "gbd"
            goes halfway to the run's mean state, and "birth-death" halfway to the cycle's. With "fixed" it stays.
        marked: The first marked state, as a number of calls for each class. The default is the empty link.
        gain: Scales the steps of the prices. With 0, they change only if calls pile up without end.
        first_revenue: The link's first estimate of its revenue a second (the paper's λ̃).
        max_move: The most that one cycle moves a price, as a share of its top. The paper has no limit, which is 1.
        pile_up_rise: When calls pile up, the prices rise by this share of the way to their top. The paper has no such
            rule, which is 0.
    """

    classes: tuple[CallClass, ...] = ()
    algorithm: Literal["batch", "online"] = "batch"
    adaptation: Adaptation = "generic"
    marked: tuple[Annotated[int, Between(0)], ...] | None = None
    gain: Gain = 3.0
    first_revenue: Annotated[float, Ratio()] = 0.0
    max_move: PositiveFraction = 0.03
    pile_up_rise: Fraction = 0.2

    runs_alone: ClassVar[bool] = True
    _scored_options: ClassVar[tuple[str, ...]] = ("classes",)

    def agents(self, network: Network) -> Iterable[Agent]:
        """Yields the link's agent, and then an agent for the users of each class."""
        demands = list(network.paths)
        link = network.links[network.bottleneck(demands[0])]
        link_address = Address(link.source, "link")
        users = [Address(path[0], f"users {demand}") for demand, (path, *_) in network.paths.items()]

        async def run_link(node: Node) -> None:
            tuner = PriceTuner(
                self.classes,
                online=self.algorithm == "online",
                adaptation=self.adaptation,
                marked=self.marked or (0,) * len(users),
                gain=self.gain,
                first_revenue=self.first_revenue,
                max_move=self.max_move,
                pile_up_rise=self.pile_up_rise,
            )
            await LinkAgent(node, link.target, self.classes, users, tuner).run(self.period_s, demands)

        yield Agent(link_address, run_link)
        for class_index, (demand, call_class) in enumerate(zip(demands, self.classes, strict=True)):
            run = partial(
                run_users,
                demand=demand,
                class_index=class_index,
                call_class=call_class,
                link=link_address,
                packet_bits=network.packet_bits,
            )
            yield Agent(users[class_index], run, holds=demand)

    def check(self, scenario: Scenario) -> list[str]:
        """Raises InputError if the classes or marked state do not fit the demands. Warns of what calls ignore."""
        network, demands = scenario.network, scenario.demands
        if not demands or len(self.classes) != len(demands):
            example = '{ calls = 0.1, users = 100, size = "64kB" }'
            raise InputError(
                f"there are {len(demands)} demands. Give a class for each, such as {example}.", "protocol.classes"
            )
        if scenario.bursty_demands:
            raise InputError("a demand's rate is that of one call, which has no bursts. Remove its pattern.", "demands")
        if self.marked is not None:
            self._check_marked(self.marked)
        if len({network.bottleneck(demand) for demand in network.paths}) > 1:
            raise InputError("pricing is for one link, so all demands must have the same slowest link.", "demands")
        best_effort_rates_bps = {
            demand.rate_bps for demand, call_class in zip(demands, self.classes, strict=True) if call_class.size_bytes
        }
        if len(best_effort_rates_bps) > 1:
            raise InputError(
                "best-effort calls share equally, up to one limit. Give their demands the same rate.", "demands"
            )
        if sum(call_class.max_call_rate(0) for call_class in self.classes) * scenario.duration_s > _MAX_CALLS:
            raise InputError("this could be more than the limit of 10⁹ calls. Shorten the run.", "duration")
        warnings = []
        if any(isinstance(event, CrossEvent) for event in scenario.events):
            warnings.append("calls take no notice of cross traffic")
        loss_events = [event for event in scenario.events if isinstance(event, LinkEvent) and event.loss]
        if loss_events or any(link.loss for link in network.links):
            warnings.append("calls take no notice of random loss")
        queue_events = [event for event in scenario.events if isinstance(event, LinkEvent) and event.queue]
        if queue_events or not all(link.is_plain_fifo for link in network.links):
            warnings.append("calls take no notice of queue disciplines")
        return warnings

    def evaluator(self, scenario: Scenario) -> Evaluator:
        """Returns an evaluator that compares the exact revenue of the final prices with that of the best."""
        from netloop.agents.pricing.scoring.evaluator import PricingEvaluator  # keeps SciPy out of node processes

        return PricingEvaluator(scenario, self.classes)

    def _restarts_for(self, key: str) -> bool:
        return True

    def _check_marked(self, marked: tuple[int, ...]) -> None:
        if len(marked) != len(self.classes):
            raise InputError(f"give a number of calls for each of the {len(self.classes)} classes.", "protocol.marked")
        for call_class, calls in zip(self.classes, marked, strict=True):
            if call_class.users and calls > call_class.users:
                raise InputError("there cannot be more calls than users. Lower it.", "protocol.marked")
