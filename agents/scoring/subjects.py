"""The order in which scoring lists a network's links, paths and demands, and their names in the records."""

from dataclasses import dataclass
from typing import Self

from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.emulator.accounting import path_subjects
from netloop.topologies.network import Network, label


@dataclass(frozen=True)
class Subjects:
    """The subjects of a network's links, paths and demands, in the order of `matrix`."""

    matrix: PathMatrix
    links: list[str]
    paths: list[str]
    demands: list[str]

    @classmethod
    def of(cls, network: Network) -> Self:
        """Returns the subjects of a network."""
        return cls(
            matrix=PathMatrix.of(network),
            links=[label(link.ends) for link in network.links],
            paths=[subject for demand, paths in network.paths.items() for subject in path_subjects(demand, paths)],
            demands=list(network.paths),
        )
