"""The sources of demands: the links that they need news of, and the paths that they can use."""

from collections.abc import Collection

from netloop.agents.source_address import source_address
from netloop.emulator.bus.messages import Address
from netloop.emulator.flow import Flow
from netloop.topologies.network import Network


def sources_by_link(network: Network) -> dict[int, list[Address]]:
    """Returns, by link number, the sources that have the link on one of their paths.

    A source with a single path has nothing to decide, so it is left out, and so is a link that only such sources use.
    """
    sources: dict[int, list[Address]] = {}
    for demand, paths in network.path_links.items():
        if len(paths) > 1:
            for link in dict.fromkeys(link for path in paths for link in path):
                sources.setdefault(link, []).append(source_address(network, demand))
    return sources


def all_sources_by_link(network: Network) -> dict[int, list[Address]]:
    """Returns every source for every link, because a source that adds paths may come to use any link."""
    addresses = [source_address(network, demand) for demand in network.paths]
    return dict.fromkeys(range(len(network.links)), addresses) if addresses else {}


def usable_paths(flow: Flow, down: Collection[int]) -> list[bool]:
    """Returns, for each of the flow's paths, whether it avoids all the links in `down`.

    If no path does, all count as usable, because the traffic has to be put somewhere.
    """
    usable = [not any(link in path for link in down) for path in flow.links]
    return usable if any(usable) else [True] * len(usable)
