"""The agents that serve the learners: a meter on each node, and the source of each demand."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import count

from netloop.agents.learning.layout import MAX_LOAD
from netloop.agents.learning.messages import Decision, DemandState, LinkLoads, LinkValues
from netloop.agents.learning.shared_clock import SharedClock
from netloop.emulator.bus.messages import Address
from netloop.emulator.flow import Flow
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import Node

_LEAD_PERIODS = 0.2  # reports leave this long before a period ends, so that they can arrive for the next decision


async def run_meter(node: Node, links: Collection[int], learners: Sequence[Address], period_s: float) -> None:
    """Once a period, reports these output links of the node to the learners."""
    clock = SharedClock()
    ports = {port.number: port for port in node.links.values() if port.number in links}
    earlier = {number: port.counters() for number, port in ports.items()}
    has_queues = all(map(_has_queue, earlier.values()))
    for report_s in _report_times_s(node, period_s):
        await node.sleep_until(report_s)
        values = {}
        for number, port in ports.items():
            counters = port.counters()
            values[number] = _link_values(earlier[number], counters, has_queues)
            earlier[number] = counters
        node.send(LinkLoads(clock.now, values), *learners)


async def run_source(
    node: Node, flow: Flow, learner: Address, period_s: float, apply: Callable[[Sequence[float]], None]
) -> None:
    """Reports a demand to its learner once a period, and applies each decision when it arrives."""
    clock = SharedClock()
    newest_decision_s = -math.inf
    reported_s, reported_packets = clock.now, flow.sent_packets
    for report_s in _report_times_s(node, period_s):
        while delivery := await node.inbox.get_by(report_s):
            decision = delivery.message
            if isinstance(decision, Decision) and decision.sent_s > newest_decision_s:
                newest_decision_s = decision.sent_s
                apply(decision.values)
        rate_pps = max(flow.sent_packets - reported_packets, 0.0) / (clock.now - reported_s)
        node.send(DemandState(clock.now, flow.name, flow.demand_pps, rate_pps, flow.shares), learner)
        reported_s, reported_packets = clock.now, flow.sent_packets


def _report_times_s(node: Node, period_s: float) -> Iterator[float]:
    """Returns the times of an agent's reports by its own clock, counted from its start."""
    started_s = node.now
    return (started_s + (periods - _LEAD_PERIODS) * period_s for periods in count(1))


def _link_values(before: Counters, after: Counters, has_queues: bool) -> LinkValues:
    """Returns a link's load and loss between two readings, and its queue and failure at the second."""
    offered, servable = after.offered - before.offered, after.servable - before.servable
    if offered <= 0:
        load = loss = 0.0
    else:
        load = offered / servable if offered < MAX_LOAD * servable else MAX_LOAD
        loss = min((after.dropped - before.dropped) / offered, 1.0)
    queue = min(after.queue / after.buffer, 1.0) if has_queues else 0.0
    return load, loss, queue, 0.0 if after.up else 1.0


def _has_queue(counters: Counters) -> bool:
    """Returns whether these are a packet link's counters."""
    try:
        return counters.queue >= 0
    except TypeError:
        return False
