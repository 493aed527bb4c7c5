"""The order in which scoring lists a network's links, paths and demands, and their names in the records."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from netloop.agents.scoring.path_matrix import Mask, PathMatrix
from netloop.emulator.accounting import path_subjects
from netloop.topologies.network import Network, label
from netloop.topologies.protocol_list import Assignment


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

    def assigned_paths(self, assignments: Sequence[Assignment]) -> Mask:
        """Returns all paths of the demands that some protocol splits, and the first paths of the others."""
        split = {demand for assignment in assignments if assignment.splits for demand in assignment.demands}
        is_split = np.array([demand in split for demand in self.demands], bool)
        return np.asarray(self.matrix.is_first_path | is_split[self.matrix.path_demands])
