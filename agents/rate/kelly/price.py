"""A link's price, which rises while the link is loaded beyond its target and falls while it is not."""

from dataclasses import dataclass
from typing import Protocol

from netloop.agents.rate.link_controller import LinkController, LinkSample
from netloop.agents.rate.probe import Probe

# A price moves in proportion to itself, so that one gain suits every speed. It could then never leave 0, so this share
# of what its connections are willing to pay is added.
_BASE_SHARE = 0.2
_MAX_EXCESS = 1.0  # a load beyond twice the target raises the price no faster
_QUEUE_DRAIN_LAGS = 30  # a queue counts as the extra load that would drain it in this many lags
_MIN_SHARE = 1e-4  # of the link. Cross traffic or minimum rates would otherwise raise the price without end.
_LOSS_WEIGHT = 0.02  # of one period, in the moving average
_FORGET_LAGS = 4  # a connection that has been silent for this many lags has ended


class PriceProbe(Probe, frozen=True):
    """Adds up the prices of a path's links, and tells the links what they need to scale their steps."""

    weight: float  # its demand's
    share: float  # the part of its demand that this path carries
    rate_pps: float  # on this path
    willingness: float  # its demand's marginal utility, which is the weight over the rate. It is 0 before any is sent.
    lag_s: float  # the time from a change of a price until the link sees its effect, or 0 before any reply
    price: float = 0.0
    surviving: float = 1.0  # the share of the path's packets that no link drops


@dataclass(frozen=True, slots=True)
class _Heard:
    probe: PriceProbe
    at_periods: int


class PriceOptions(Protocol):
    """The options that a link reads at each step."""

    @property
    def gain(self) -> float:
        """The share of a relative overload that is corrected in one lag."""

    @property
    def utilisation(self) -> float:
        """The load at which the price stays as it is."""


class PricedLink(LinkController):
    """The dual algorithm at one link."""

    def __init__(self, options: PriceOptions, capacity_pps: float) -> None:
        self.price = 0.0
        self._options = options
        self._capacity_pps = capacity_pps
        self._loss = 0.0  # a moving average of the share of packets that it drops
        self._periods = 0
        self._heard: dict[tuple[int, int], _Heard] = {}  # by connection and path

    def on_probe(self, probe: PriceProbe) -> Probe:
        """Notes the connection. One that is starting raises the price by as much as would make room for it."""
        key = probe.connection, probe.path
        if key not in self._heard and not probe.rate_pps:
            self.price += probe.weight * probe.share / self._capacity_pps
        self._heard[key] = _Heard(probe, self._periods)
        return probe

    def on_reply(self, reply: PriceProbe) -> Probe:
        """Adds the link's price and its loss."""
        return reply.replace(price=reply.price + self.price, surviving=reply.surviving * (1 - self._loss))

    def on_sample(self, sample: LinkSample) -> None:
        """Moves the price by the link's relative excess load."""
        self._periods += 1
        self._capacity_pps = sample.capacity_pps
        if sample.offered_pps:
            self._loss += _LOSS_WEIGHT * (min(sample.dropped_pps / sample.offered_pps, 1.0) - self._loss)
        self._heard = {
            key: heard
            for key, heard in self._heard.items()
            if (self._periods - heard.at_periods) * sample.span_s < _FORGET_LAGS * max(heard.probe.lag_s, sample.span_s)
        }
        if not self._heard:
            self.price = 0.0
        probes = [heard.probe for heard in self._heard.values() if heard.probe.rate_pps and heard.probe.lag_s]
        if not probes:
            return
        total_pps = sum(probe.rate_pps for probe in probes)
        lag_s = sum(probe.lag_s * probe.rate_pps for probe in probes) / total_pps
        willingness = total_pps / sum(probe.rate_pps / probe.willingness for probe in probes)
        load_pps = sample.offered_pps
        if sample.has_queue:
            load_pps += sample.queue / (_QUEUE_DRAIN_LAGS * lag_s)
        excess = min(load_pps / sample.capacity_pps - self._options.utilisation, _MAX_EXCESS)
        step = self._options.gain * sample.span_s / lag_s * excess * (self.price + _BASE_SHARE * willingness)
        max_price = sum(probe.weight for probe in probes) / (_MIN_SHARE * sample.capacity_pps)
        self.price = min(max(self.price + step, 0.0), max_price)
