"""Where the traffic of real hosts goes, and what it meets there."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from netloop.dashboard.frames import Frame
from netloop.dashboard.path_table import PathTable
from netloop.emulator.records import Floats

_MAX_LISTED_DEMANDS = 20


class SharedLink(NamedTuple):
    """A link's number, and what the hosts and the other demands sent across it in each frame."""

    link: int
    of_hosts_bps: Floats
    of_others_bps: Floats


class HostTraffic:
    """Picks the hosts' demands out of a run's frames. Their rates on paths are measured, and are not a split.

    Attributes:
        demands: The names of the hosts' demands.
    """

    def __init__(self, table: PathTable, demands: Collection[str]) -> None:
        self.demands = demands
        self._table = table

    def in_frame(self, frame: Frame) -> list[dict[str, Any]]:
        """Returns the demands that sent something, the largest first, each with the paths that its packets took."""
        rates_bps = frame.path_rates_bps.tolist()
        found: list[dict[str, Any]] = []
        for demand in self.demands:
            paths: list[dict[str, Any]] = [
                {"nodes": self._table.paths[number].nodes, "rate_bps": rate_bps}
                for number in self._table.of_demand[demand]
                if number < len(rates_bps) and (rate_bps := rates_bps[number])
            ]
            if paths:
                found.append({"name": demand, "rate_bps": sum(path["rate_bps"] for path in paths), "paths": paths})
        return sorted(found, key=lambda entry: -entry["rate_bps"])[:_MAX_LISTED_DEMANDS]

    def shared_link(self, frames: Sequence[Frame], link: int | None) -> SharedLink | None:
        """Returns how the hosts and the other demands shared a link in these frames, or None if they did not.

        Without a `link`, it takes the shared one where the hosts' traffic met the highest loads.
        """
        if not (self.demands and frames):
            return None
        rates_bps = np.zeros((len(frames), len(frames[-1].path_rates_bps)))  # a path has 0 until it is added
        for row, frame in zip(rates_bps, frames, strict=True):
            row[: len(frame.path_rates_bps)] = frame.path_rates_bps
        paths = self._table.paths[: rates_bps.shape[1]]
        is_host = np.array([path.demand in self.demands for path in paths], bool)
        used = {link for number in np.flatnonzero(is_host & rates_bps.any(axis=0)) for link in paths[number].links}
        shared = []
        for candidate in sorted(used if link is None else used & {link}):
            across = np.array([number for number in self._table.across_link[candidate] if number < len(paths)])
            of_hosts, of_others = (
                rates_bps[:, across[kind]].sum(axis=1) for kind in (is_host[across], ~is_host[across])
            )
            if of_others.any():
                shared.append(SharedLink(candidate, of_hosts, of_others))
        loads = np.array([frame.loads for frame in frames])
        return max(shared, key=lambda one: one.of_hosts_bps @ loads[:, one.link], default=None)
