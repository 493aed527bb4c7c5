"""The messages of a learned policy. Each `sent_s` is by the shared clock, so a receiver can tell an overtaken one."""

from netloop.emulator.bus.messages import Message

LinkValues = tuple[float, float, float, float]  # the first four of `layout.LINK_COLUMNS`


class LinkLoads(Message, frozen=True):
    """A node's measurements of its output links over the last period, by link number."""

    sent_s: float
    links: dict[int, LinkValues]


class DemandState(Message, frozen=True):
    """What a demand's source has to send, its mean sending rate over the last period, and its present split."""

    sent_s: float
    demand: str
    demand_pps: float
    rate_pps: float
    shares: tuple[float, ...]


class Decision(Message, frozen=True):
    """The part of a learner's action that is for one demand. Each value is from −1 to 1."""

    sent_s: float
    values: list[float]
