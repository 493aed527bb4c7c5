"""The traffic of a demand. The emulator drives its `TrafficSource`, and agents steer it through a `Flow`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from operator import sub

from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.feedback.channel import FeedbackChannel
from netloop.emulator.feedback.interface import Feedback
from netloop.emulator.links.interface import GapDistribution, LinkModel, queue_model
from netloop.topologies.network import Network, Path, label
from netloop.topologies.scenario import Scenario

MAX_PATHS = 10_000  # of one demand, with those that have been added


class TrafficSource:
    """Feeds one demand's traffic to the link model, and counts what it sends.

    Attributes:
        is_bursty: Whether the demand has a pattern that changes its rate.
        paths: The scenario's paths, and then those that have been added.
        mean_pps: The demand's rate, as the scenario and its events set it.
        demand_pps: What there is to send now. It is `mean_pps`, unless the demand is bursty.
        limit_pps: The cap that an agent has set on the whole demand.
        path_limits_pps: The caps that it has set on single paths, by index. Each replaces its path's share of the cap.
        rate_pps: What is being sent, which is the demand within those caps.
        path_rates_pps: The part of that on each path.
        shares: The split among the paths that an agent has decided on, and on which the run is scored.
        sent_shares: The split that the traffic follows. It differs from `shares` only during a probe.
        moved_pps: The sum of the rates that have been moved from one path to another, until the caller sets it to 0.
        on_new_path: Is called with each path that is added.
    """

    is_closed_loop = False

    def __init__(
        self, name: str, scenario: Scenario, loop: EmulatedLoop, model: LinkModel, feedback_channel: FeedbackChannel
    ) -> None:
        self.name = name
        self.is_bursty = name in scenario.bursty_demands
        self.paths = scenario.network.paths[name]
        self.mean_pps = self.demand_pps = 0.0
        self.limit_pps = math.inf
        self.path_limits_pps: dict[int, float] = {}
        self.rate_pps = 0.0
        self.path_rates_pps = (0.0,) * len(self.paths)
        self.shares = self.sent_shares = scenario.named_demands[name].starting_shares
        self.moved_pps = 0.0
        self.on_new_path: Callable[[Path], None] = lambda path: None
        self._loop = loop
        self._model = model
        self._send: Callable[[Sequence[float]], None] = partial(model.send, name)
        self._feedback_channel = feedback_channel
        self._packet_bits = scenario.network.packet_bits
        self._sent_packets = 0.0  # the integral of the rate, from the last `take_sent_bits` until `_counted_until_s`
        self._demanded_packets = 0.0  # the same for the demand and `take_demanded_bits`
        self._taken_packets = 0.0  # what was sent before the last `take_sent_bits`
        self._counted_until_s = 0.0
        self._burst_factor = 1.0

    def set_demand(self, rate_bps: float) -> None:
        """Changes the mean of what there is to send. The limit and the split stay."""
        self.mean_pps = rate_bps / self._packet_bits
        self._update_demand()

    def set_burst_factor(self, factor: float) -> None:
        """Makes what there is to send this multiple of the mean."""
        if factor != self._burst_factor:
            self._burst_factor = factor
            self._update_demand()

    def set_gaps(self, gaps: GapDistribution) -> None:
        """Sets the distribution of the gaps between packets. Raises TypeError on flow links."""
        queue_model(self._model).set_gaps(self.name, gaps)

    def install(self, path: Path) -> int:
        """Returns the index of a valid path, and adds it if it is new. Raises ValueError if there are too many."""
        if path in self.paths:
            return self.paths.index(path)
        if len(self.paths) >= MAX_PATHS:
            raise ValueError(f"{self.name} already has {MAX_PATHS:,} paths, which is the limit. Reuse some")
        self._model.add_path(self.name, path)  # its hook leads to `follow_added_path`
        return len(self.paths) - 1

    def follow_added_path(self, path: Path) -> None:
        """Appends a path that the link model has added. The source and the model must give each path the same index.

        The path usually comes from `install`. But a restarted worker's model can also learn of it from packets that
        were sent before the restart.
        """
        self.paths += (path,)
        self.shares += (0.0,)
        self.sent_shares += (0.0,)
        self.path_rates_pps += (0.0,)
        self.on_new_path(path)

    def set_shares(self, shares: tuple[float, ...], sent_shares: tuple[float, ...]) -> None:
        """Sets the decided split, and the one that the traffic follows."""
        self.shares = shares
        if sent_shares != self.sent_shares:
            self.moved_pps += self._moving_pps() * sum(map(abs, map(sub, sent_shares, self.sent_shares))) / 2
            self.sent_shares = sent_shares
            self.update_rates()

    def update_rates(self) -> None:
        """Gives the link model the rate on each path. Call it after changing a limit or `sent_shares`."""
        self._count_sent()
        if self.path_limits_pps:
            rates_pps = self.limited_rates_pps(self.demand_pps, self.sent_shares)
            self.rate_pps = sum(rates_pps)
        else:  # the usual case, which is quicker
            self.rate_pps = rate_pps = self.limit_pps if self.limit_pps < self.demand_pps else self.demand_pps
            rates_pps = [rate_pps * share for share in self.sent_shares]
        self.path_rates_pps = tuple(rates_pps)
        self._send(rates_pps)

    def limited_rates_pps(self, demand_pps: float, shares: Sequence[float]) -> list[float]:
        """Returns the rate on each path, for this demand and this split, within the limits that are in force."""
        # Every probe of a rate controller comes here, and `if` takes half of the time of `min`.
        total_pps = self.limit_pps if self.limit_pps < demand_pps else demand_pps
        rates_pps = []
        for path, share in enumerate(shares):
            limit_pps, wanted_pps = self.path_limits_pps.get(path), demand_pps * share
            if limit_pps is None:
                rates_pps.append(total_pps * share)
            else:
                rates_pps.append(limit_pps if limit_pps < wanted_pps else wanted_pps)
        return rates_pps

    @property
    def sent_packets(self) -> float:
        """The integral of the sending rate since the run began."""
        return self._taken_packets + self._sent_packets + self.rate_pps * (self._loop.now - self._counted_until_s)

    def path_feedback(self, index: int) -> Feedback:
        """Returns what is known of one path's packets. Raises TypeError if the demand gets no feedback."""
        return self._feedback_channel.feedback(self.name, index, self.paths[index])

    def total_feedback(self) -> Feedback:
        """Returns the sum of all paths' feedback, with the mean of their round trips by their traffic."""
        if len(self.paths) == 1:
            return self.path_feedback(0)
        by_path = [self.path_feedback(index) for index in range(len(self.paths))]
        rtt_s = _mean_rtt_s(by_path, self.path_rates_pps)
        if rtt_s is None:  # no path whose round trip is known has traffic now
            rtt_s = _mean_rtt_s(by_path, [known.delivered for known in by_path])
        delivered, lost, marked, _ = zip(*by_path, strict=True)
        return Feedback(sum(delivered), sum(lost), sum(marked), rtt_s)

    def take_sent_bits(self) -> float:
        """Returns the integral of the sending rate since the last call."""
        self._count_sent()
        packets, self._sent_packets = self._sent_packets, 0.0
        self._taken_packets += packets
        return packets * self._packet_bits

    def take_demanded_bits(self) -> float:
        """Returns the integral of what there was to send since the last call."""
        self._count_sent()
        packets, self._demanded_packets = self._demanded_packets, 0.0
        return packets * self._packet_bits

    def decided_rates_bps(self) -> list[float]:
        """Returns the rate on each path by the decided split, whatever probe, burst or pause is in force."""
        if self.path_limits_pps:
            return [rate_pps * self._packet_bits for rate_pps in self.limited_rates_pps(self.mean_pps, self.shares)]
        rate_bps = min(self.mean_pps, self.limit_pps) * self._packet_bits
        return [rate_bps * share for share in self.shares]

    def _moving_pps(self) -> float:
        """Returns the rate by which `moved_pps` weighs a change of the split."""
        return self.rate_pps

    def _update_demand(self) -> None:
        self._count_sent()
        self.demand_pps = self.mean_pps * self._burst_factor
        self.update_rates()

    def _count_sent(self) -> None:
        span_s = self._loop.now - self._counted_until_s
        self._sent_packets += self.rate_pps * span_s
        self._demanded_packets += self.demand_pps * span_s
        self._counted_until_s = self._loop.now


class Flow:
    """The traffic of a demand that starts at this node. By default, all of it starts on the first path.

    Attributes:
        name: The demand's name.
        paths: The paths that it may use, each as the names of its nodes: the scenario's, and then any added ones.
        links: The same paths, each as the numbers of its links, which are indices into `Network.links`.
        min_pps: The demand's `min_rate`, or 0. It is for controllers to respect, and `limit` does not enforce it.
        weight: The demand's `weight`, or 1. It says how much the demand counts in a proportionally fair share.
    """

    def __init__(self, source: TrafficSource, scenario: Scenario) -> None:
        network = scenario.network
        self.name = source.name
        self.paths: tuple[Path, ...] = source.paths
        self.links = network.path_links[source.name]
        self.min_pps = (scenario.named_demands[source.name].min_rate_bps or 0.0) / network.packet_bits
        self.weight = scenario.named_demands[source.name].weight or 1.0
        self._source = source
        self._network = network
        self._shares = self._sent_shares = source.shares
        # The source also has the paths that `fall_back` installed. So each of `paths` has its index among the source's.
        self._source_indices = list(range(len(self.paths)))
        self._has_fallen_back = False
        self._fallback_index: int | None = None

    @property
    def demand_pps(self) -> float:
        """What the source has to send now, in packets a second. It is 0 in a pause of a bursty demand.

        When an event or a burst changes it, the split and the limit stay. For a real host, this is its measured rate.
        While an agent limits the host, it is the demand's cap, or else the most that its paths can carry.
        """
        return self._source.demand_pps

    @property
    def rate_pps(self) -> float:
        """What the source sends, in packets a second: its demand, or its limit if that is lower.

        TCP may send less. For a real host, this is its measured rate.
        """
        return self._source.rate_pps

    @property
    def path_rates_pps(self) -> tuple[float, ...]:
        """What the source sends on each of `paths`, in packets a second."""
        rates_pps = self._source.path_rates_pps
        return tuple(rates_pps[index] for index in self._source_indices) if self._has_fallen_back else rates_pps

    @property
    def sent_packets(self) -> float:
        """What the source has sent since the run began, which need not be whole.

        It is the integral of `rate_pps`, or for TCP what its connections have really sent. Unlike a reading of the
        rate, it misses no burst.
        """
        return self._source.sent_packets

    @property
    def shares(self) -> tuple[float, ...]:
        """Each path's share of the traffic, by the `weights` of the last `split`. The shares sum to 1."""
        return self._shares

    def feedback(self, path: int | None = None) -> Feedback:
        """Returns the `Feedback` that the source has by now. News of a packet takes a round trip to come back.

        Args:
            path: An index into `paths`, for that path alone. Without it, the counts are sums over all paths, and the
                round trip is their mean, weighted by what each is being sent.

        Raises:
            TypeError: The code of the protocol's class neither names `feedback` nor sets `reads_feedback = True`.
            ValueError: There is no such path.
        """
        if path is None:
            return self._source.total_feedback()
        return self._source.path_feedback(self._source_index(path))

    def limit(self, rate_pps: float, *, path: int | None = None) -> None:
        """Caps what the source sends, until the next call. `math.inf` removes the cap.

        Args:
            rate_pps: The cap.
            path: An index into `paths`, to cap that path alone. What the cap holds back does not move to another path.
                Without it, the cap is for the whole demand, and replaces those of its paths.

        Raises:
            ValueError: The rate is negative or NaN, or there is no such path.
        """
        if not rate_pps >= 0:
            raise ValueError(f"{self.name} cannot be limited to {rate_pps} packets a second")
        source = self._source
        if path is not None:
            index = self._source_index(path)
            source.path_limits_pps[index] = rate_pps
            wanted_pps = source.demand_pps * source.sent_shares[index]
            capped_pps = rate_pps if rate_pps < wanted_pps else wanted_pps
            if capped_pps != source.path_rates_pps[index] or source.is_closed_loop:
                source.update_rates()
            return
        source.limit_pps = rate_pps
        capped_pps = rate_pps if rate_pps < source.demand_pps else source.demand_pps  # faster than `min`
        if capped_pps != source.rate_pps or source.path_limits_pps or source.is_closed_loop:
            source.path_limits_pps.clear()
            source.update_rates()

    def split(self, weights: Sequence[float], *, probe: Sequence[float] | None = None) -> None:
        """Shares the traffic among the paths.

        Args:
            weights: A weight for each of `paths`, in their order. They need not sum to 1.
            probe: Other weights, which the traffic follows until the next call. `weights` is then still the decision
                that the run is scored on.

        Raises:
            ValueError: There is not one weight for each path, or one is negative or not finite, or all are 0.
            TypeError: The weights are a dictionary.
        """
        shares = self._normalised(weights)
        self._shares, self._sent_shares = shares, shares if probe is None else self._normalised(probe)
        self._update_source()

    def add_path(self, nodes: Sequence[str]) -> int:
        """Installs a path, and returns its index in `paths`. A path that the flow already has is not added again.

        `paths`, `links` and `shares` each gain an entry, and `split` needs one more weight. The path carries nothing
        until `split` gives it a share. It stays for the rest of the run, even if the node's agents crash.

        Raises:
            ValueError: The nodes do not lead from the demand's source to its target along links, or visit a node
                twice, or the flow already has 10,000 paths.
            TypeError: `nodes` is one string.
        """
        if isinstance(nodes, str):
            raise TypeError(f"a path is a list of node names, as in {list(self.paths[0])}")
        path = tuple(nodes)
        if path not in self.paths:
            _check_path(path, self.name, self._network)
            self._source_indices.append(self._source.install(path))
            self._shares += (0.0,)
            self._sent_shares += (0.0,)
            self.paths += (path,)
            self.links += (self._network.links_of(path),)
        return self.paths.index(path)

    def fall_back(self, path: Path | None) -> None:
        """Sends all the traffic on a valid path, whatever `split` says, until it is called with None.

        It is for `protocol.recompute_paths`. The path does not join `paths`, so it does not disturb the source's agent.
        """
        self._fallback_index = None if path is None else self._source.install(path)
        self._has_fallen_back = self._has_fallen_back or path is not None
        self._update_source()

    def set_arrivals(self, gaps: GapDistribution) -> None:
        """Sets the arrival process of this flow's packets, in place of `traffic.arrivals`.

        It needs packet links, and raises TypeError on flow links.
        """
        self._source.set_gaps(gaps)

    def _source_index(self, path: int) -> int:
        """Returns the index among the source's paths of one of `paths`. Raises ValueError if there is no such path."""
        if not 0 <= path < len(self.paths):
            raise ValueError(f"{self.name} has no path {path!r}. Give an index from 0 to {len(self.paths) - 1}")
        return self._source_indices[path] if self._has_fallen_back else path

    def _update_source(self) -> None:
        if self._has_fallen_back:
            self._source.set_shares(self._on_source_paths(self._shares), self._on_source_paths(self._sent_shares))
        else:
            self._source.set_shares(self._shares, self._sent_shares)

    def _on_source_paths(self, shares: Sequence[float]) -> tuple[float, ...]:
        """Returns a share for each of the source's paths, given one for each of this flow's."""
        by_index = dict(zip(self._source_indices, shares, strict=True))
        if self._fallback_index is not None:
            by_index = {self._fallback_index: 1.0}
        return tuple(by_index.get(index, 0.0) for index in range(len(self._source.paths)))

    def _normalised(self, weights: Sequence[float]) -> tuple[float, ...]:
        if isinstance(weights, dict):
            raise TypeError("weights are a list, in the order of flow.paths. Give list(weights.values())")
        total = float(sum(weights))
        if len(weights) != len(self.paths) or not 0 < total < math.inf or min(weights) < 0:
            raise ValueError(f"{self.name} needs {len(self.paths)} weights, none negative and not all 0: got {weights}")
        if total == 1:
            return tuple(map(float, weights))
        return tuple([float(weight) / total for weight in weights])


class RoutedFlow(Flow):
    """A demand's traffic as its rate controller sees it, while another protocol splits it.

    `paths`, `links` and `shares` follow that protocol's decisions, with its perturbations and its fallback path.
    """

    def __init__(self, source: TrafficSource, scenario: Scenario) -> None:
        super().__init__(source, scenario)
        source.on_new_path = self._follow_new_path

    @property
    def shares(self) -> tuple[float, ...]:
        """Each path's share of the demand, as the routing protocol has set it."""
        return self._source.sent_shares

    def split(self, weights: Sequence[float], *, probe: Sequence[float] | None = None) -> None:
        """Always raises TypeError."""
        raise self._not_its_own()

    def add_path(self, nodes: Sequence[str]) -> int:
        """Always raises TypeError."""
        raise self._not_its_own()

    def _not_its_own(self) -> TypeError:
        return TypeError(f"another protocol routes {self.name}, so this one may only limit it. Leave the paths alone")

    def _follow_new_path(self, path: Path) -> None:
        self.paths += (path,)
        self.links += (self._network.links_of(path),)


def _mean_rtt_s(by_path: Sequence[Feedback], weights: Sequence[float]) -> float | None:
    """Returns the weighted mean of the round trips that are known, or None if those have no weight."""
    weighted_s = total = 0.0
    for known, weight in zip(by_path, weights, strict=True):
        if known.rtt_s is not None:
            weighted_s += weight * known.rtt_s
            total += weight
    return weighted_s / total if total else None


def _check_path(path: Path, demand: str, network: Network) -> None:
    """Raises ValueError unless the demand's traffic can take this path."""
    source, *_, target = network.paths[demand][0]
    if not path or (path[0], path[-1]) != (source, target):
        raise ValueError(f"a path of {demand} must list the nodes from {source!r} to {target!r}: got {list(path)}")
    for ends in pairwise(path):
        if ends not in network.link_numbers:
            raise ValueError(f"{demand} cannot take the path {list(path)}, as there is no link {ends}")
    if len(set(path)) < len(path):
        raise ValueError(f"{demand} cannot take the path {label(path)}, which visits a node twice")
