"""Where things run: which worker emulates each node, and the interface of whatever starts the workers."""

from collections.abc import Sequence
from typing import Protocol


def assign(nodes: Sequence[str], workers: int) -> dict[str, int]:
    """Returns the number of each node's worker.

    Each worker gets consecutive nodes, because nodes that are listed together are usually neighbours.
    """
    return {node: position * workers // len(nodes) for position, node in enumerate(nodes)}


class Placement(Protocol):
    """The processes or containers in which a run's workers live, as the coordinator sees them."""

    def dead_workers(self) -> list[int]:
        """Returns the numbers of the workers that have ended. It may raise RunError if they could not be started."""

    def restart_dead_workers(self) -> None:
        """Starts the workers that have ended again, without waiting for them. It is called many times a second."""
