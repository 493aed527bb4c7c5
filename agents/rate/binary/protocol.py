"""The protocol `binary`: flow control by one bit, from switches with two queue thresholds."""

from typing import Annotated, ClassVar, Literal, cast

from netloop.agents.rate.abr_protocols import AbrProtocol
from netloop.agents.rate.binary.agents import Bit, BitSender, Efci, EfciLink, IndexedFlow, Source
from netloop.agents.rate.binary.congestion import CongestionDetector, Thresholds
from netloop.agents.rate.binary.laws import IndexLaw, RateLaw
from netloop.agents.rate.link_controller import LinkController
from netloop.agents.rate.switches import Packets, Switch
from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.source_address import source_address
from netloop.emulator.flow import Flow
from netloop.emulator.node import Node
from netloop.topologies.errors import InputError
from netloop.topologies.network import Link, Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.schema import Between
from netloop.topologies.units import Duration, Factor, Fraction, PositiveFraction, Pps, Ratio


class Binary(AbrProtocol):
    """ABR flow control by one bit: a source slows down while a switch is congested, and otherwise speeds up.

    In mode `efci` (section 4 of the paper), a source polls its path in each feedback period, and then adds to its rate
    or takes a share off it. In mode `index` (sections 2 and 3), one switch sends the bit after a number of departures,
    and each bit lengthens or shortens the gaps between a source's packets by one slot.

    Options, besides those of `AbrOptions`:
        mode: "efci" or "index".
        low, high: A link is congested from when its queue exceeds `high` until it falls under `low`. The defaults
            are target − band and target + band.
        slot: The unit of the gaps. The default is a tenth of a service time on the connection's slowest link in mode
            `index`, and half of one in `efci`. In `efci`, the gaps follow `traffic.arrivals` unless it is given.
        gap_variation: The coefficient of variation of the random part of a gap, which is then negative binomial. By
            default that part is geometric.
        overflow: The chance of an overflow in one control cycle, for which `netloop solve` sizes the buffer.
        increase: In `efci`, the rate that a source adds. The default is 1/64 of its slowest link's capacity.
        decrease: In `efci`, the share of its rate that a source gives up.
        every: In `index`, the number of departures from one bit to the next.
        indices: In `index`, the highest index.
        gap_mean: In `index`, the mean of the random part of a gap, in slots.
    """

    mode: Literal["efci", "index"] = "efci"
    low: Packets | None = None
    high: Packets | None = None
    slot_s: Duration | None = None
    gap_variation: Factor | None = None
    overflow: PositiveFraction = 0.001
    increase_pps: Pps | None = None
    decrease: Fraction = 1 / 16
    every: Annotated[int, Between(1, 100_000)] = 32
    indices: Annotated[int, Between(2, 1000)] = 64
    gap_mean: Annotated[float, Ratio(maximum=1000)] = 2.0

    _replies_directly: ClassVar[bool] = True
    _scored_options: ClassVar[tuple[str, ...]] = ("mode", "overflow")

    async def source(self, node: Node, flow: Flow) -> None:
        """Changes the index for each new bit. In `efci`, it halves the index in each period while it gets no reply."""
        indexed = IndexedFlow(node, flow, self._source(node.network, flow.name))
        if self.mode == "index":
            await indexed.follow_bits()
            return
        polls = self.probes(node, flow, lambda path: Efci(False), on_silence=indexed.halve, on_idle=lambda path: None)
        async for bit in polls:
            indexed.follow_reply(cast(Bit, bit))

    def switch(self, node: Node, link: Link) -> LinkController:
        """Returns a controller that watches the link's queue cross its thresholds."""
        switch = self._switch_at(node.network, link)
        port, detector = node.links[link.target], CongestionDetector(switch.name, self._thresholds(switch))
        if self.mode == "efci":
            return EfciLink(node, port, detector)
        sources = [source_address(node.network, demand) for demand in node.network.paths]
        return BitSender(node, port, detector, self.every, sources)

    def check(self, scenario: Scenario) -> list[str]:
        """Also raises InputError if the mode does not suit the network, or the thresholds or gaps are impossible."""
        warnings = super().check(scenario)
        network = scenario.network
        switches = self.switches_of(network)
        all_cross_one_switch = len(switches) == 1 and all(
            switches[0].link in path for path, *_ in network.path_links.values()
        )
        if self.mode == "index" and not all_cross_one_switch:
            raise InputError('"index" is for one switch that all connections cross. Use "efci".', "protocol.mode")
        if self.mode == "index" and self.other_protocols.routed:
            raise InputError('"index" is for connections with one path each. Use "efci".', "protocol.mode")
        for switch in switches:
            thresholds = self._thresholds(switch)
            buffer = network.links[switch.link].buffer
            if not 1 <= thresholds.low <= thresholds.high < buffer:
                problem = f"{switch.name} has the thresholds {thresholds.low} and {thresholds.high}."
                fix = f"Give 1 ≤ low ≤ high, and a buffer larger than high: it is {buffer}."
                raise InputError(f"{problem} {fix}", "protocol.high")
        if self.gap_variation and self.mode == "index" and self.gap_variation**2 * self.gap_mean <= 1:
            raise InputError(
                "a negative binomial law varies more than this. Raise it, or gap_mean.", "protocol.gap_variation"
            )
        return warnings

    def evaluator(self, scenario: Scenario) -> Evaluator:
        """Returns an ABR evaluator that also compares the control cycles with the paper's analysis."""
        from netloop.agents.rate.binary.scoring.evaluator import BinaryEvaluator  # keeps SciPy out of node processes

        network = scenario.network
        return BinaryEvaluator(
            scenario,
            self,
            sources={demand: self._source(network, demand) for demand in network.paths},
            thresholds={switch.link: self._thresholds(switch) for switch in self.switches_of(network)},
            departures_per_bit=self.every,
            overflow_chance=self.overflow,
        )

    def _options_in_use(self, network: Network) -> dict[str, object]:
        unused = ["every", "indices", "gap_mean"] if self.mode == "efci" else ["increase", "decrease"]
        if self.low is not None and self.high is not None:
            unused.append("target")
        return {key: value for key, value in super()._options_in_use(network).items() if key not in unused}

    def _thresholds(self, switch: Switch) -> Thresholds:
        low = max(switch.target - switch.band, 1) if self.low is None else self.low
        high = switch.target + switch.band if self.high is None else self.high
        return Thresholds(low, high)

    def _source(self, network: Network, demand: str) -> Source:
        """Returns the settings of a demand's source, with the defaults filled in from its slowest link."""
        slowest_pps = network.links[network.bottleneck(demand)].capacity_bps / network.packet_bits
        if self.mode == "index":
            index_law = IndexLaw(max_index=self.indices, mean_slots=self.gap_mean, variation=self.gap_variation)
            return Source(index_law, first_index=1, slot_s=self.slot_s or 0.1 / slowest_pps, slotted=True)
        slot_s = self.slot_s or 1 / (2 * slowest_pps)
        increase_pps = slowest_pps / 64 if self.increase_pps is None else self.increase_pps
        increase = 100 * slot_s * increase_pps  # in the index's unit: percent of one packet per slot
        rate_law = RateLaw(
            increase, self.decrease, min_index=min(increase / 16, 1), max_index=100, variation=self.gap_variation
        )
        return Source(rate_law, first_index=increase, slot_s=slot_s, slotted=bool(self.slot_s))

    def _reply(self, probe: Efci) -> Bit:
        return Bit(congested=probe.congested)

    def _fits_period(self) -> bool:
        return False
