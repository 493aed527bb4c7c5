"""Chooses the overlay nodes that act as monitors, and places the agents of `polling.py` on the network."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache

from netloop.agents.routing.measurement import MONITOR_ROLE, LinksBySource, Reporter
from netloop.agents.routing.polling import LinkOwner, Monitor, Standby
from netloop.agents.routing.sources import all_sources_by_link, sources_by_link
from netloop.emulator.bus.messages import Address
from netloop.emulator.node import Agent
from netloop.topologies.control_routes import ControlRoutes, Route
from netloop.topologies.network import Network

_DEFAULT_MAX_MONITORS = 8  # a large network gets more: a third of the square root of its number of nodes
_MAX_LINKS_PER_MONITOR = 12_000  # a report takes up to 75 bytes for each link, and a message may have 1 MB


def overlay_agents(
    network: Network,
    period_s: float,
    *,
    phase: float,
    max_monitors: int | None,
    make_reporter: Callable[[LinksBySource], Reporter],
    repeats_polls: bool = False,
    all_links: bool = False,
) -> Iterator[Agent]:
    """Yields the agents that measure links for the sources: the links' owners, the monitors, and then the standbys.

    Args:
        network: The network.
        period_s: The time between polls.
        phase: When a monitor polls in each period, as a fraction of the period.
        max_monitors: The most overlay nodes that act as monitors. None chooses it by the size of the network.
        make_reporter: Makes a monitor's reporter, given the sources that it serves.
        repeats_polls: Whether a monitor polls an owner again within the period, if its answer is overdue.
        all_links: Whether every source hears of every link, and not only of those between which it can choose.
    """
    routes = ControlRoutes(network.links)
    monitors = _choose_monitors(network, routes, max_monitors)
    sources = all_sources_by_link(network) if all_links else sources_by_link(network)
    links_by_owner: dict[str, list[int]] = {}
    for link in sources:
        links_by_owner.setdefault(network.links[link].source, []).append(link)
    monitor_of = _share_out_owners(links_by_owner, monitors, routes)

    def reporter_for(owners: Iterable[Address]) -> Reporter:
        links_by_source: dict[Address, set[int]] = {}
        for owner in owners:
            for link in links_by_owner[owner.node]:
                for source in sources[link]:
                    links_by_source.setdefault(source, set()).add(link)
        return make_reporter({source: frozenset(links) for source, links in links_by_source.items()})

    @cache
    def nearest_without(monitor: str) -> Mapping[str, Route]:
        return routes.from_nearest(*(node for node in monitors if node != monitor))

    def standby_of(owner: str) -> Address | None:
        route = nearest_without(monitor_of[owner]).get(owner)
        return Address(route.origin, "standby") if route else None

    owners_by_monitor: dict[str, list[Address]] = {}
    for owner, links in links_by_owner.items():
        address = Address(owner, "counters")
        owners_by_monitor.setdefault(monitor_of[owner], []).append(address)
        yield Agent(address, LinkOwner(period_s, frozenset(links), standby_of).run)
    for monitor, owners in owners_by_monitor.items():
        polling = Monitor(period_s, phase, tuple(owners), reporter_for, repeats_polls)
        yield Agent(Address(monitor, MONITOR_ROLE), polling.run)
    if links_by_owner:
        for monitor in monitors:
            yield Agent(Address(monitor, "standby"), Standby(period_s, reporter_for).run)


def _share_out_owners(
    links_by_owner: Mapping[str, Sequence[int]], monitors: Sequence[str], routes: ControlRoutes
) -> dict[str, str]:
    """Returns each owner's monitor: the nearest that has room for its links.

    A monitor that is asked for too many links keeps the owners that are nearest to it. An owner for which no monitor
    has room stays with the last one that it asked.
    """
    monitor_of: dict[str, str] = {}
    room = dict.fromkeys(monitors, _MAX_LINKS_PER_MONITOR)
    waiting = list(links_by_owner)
    while waiting:
        nearest = routes.from_nearest(*(monitor for monitor in monitors if room[monitor] >= 0))
        turned_away = []
        for owner in sorted(filter(nearest.__contains__, waiting), key=nearest.__getitem__):
            monitor = monitor_of[owner] = nearest[owner].origin
            room[monitor] -= len(links_by_owner[owner])
            if room[monitor] < 0:
                turned_away.append(owner)
        waiting = turned_away
    return monitor_of


def _choose_monitors(network: Network, routes: ControlRoutes, max_monitors: int | None) -> Sequence[str]:
    """Picks overlay nodes one at a time, each as many hops as possible from those already picked.

    Their number is limited because a source gets a report from every monitor on its paths. The limit is exceeded only
    to give each disconnected part of the network a monitor.
    """
    limit = max_monitors or max(_DEFAULT_MAX_MONITORS, round(len(network.nodes) ** 0.5 / 3))
    if len(network.overlay) <= limit:
        return network.overlay
    chosen = [network.overlay[0]]
    while True:
        nearest = routes.from_nearest(*chosen)
        farthest = max(network.overlay, key=lambda node: nearest[node].hops if node in nearest else math.inf)
        if len(chosen) >= limit and farthest in nearest:
            return chosen
        chosen.append(farthest)
