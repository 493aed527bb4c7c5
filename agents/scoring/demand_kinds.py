"""Sorts a scenario's demands by how they are scored: open-loop traffic, endless TCP, finite transfers, or hosts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from netloop.agents.scoring.path_matrix import Mask
from netloop.topologies.scenario import Scenario


@dataclass(frozen=True)
class DemandKinds:
    """Masks over the scenario's demands. Each of the first three is a part of the one before it.

    Attributes:
        is_tcp: TCP carries the demand.
        is_finite: Its connections end, as it has `size` or `sizes`.
        has_one_size: It has `size`, so its transfers all begin at one moment.
        is_host: It carries a real host's packets. Nobody knows what it had to send, so it is scored by what it sent.
    """

    is_tcp: Mask
    is_finite: Mask
    has_one_size: Mask
    is_host: Mask

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Returns the kinds of a scenario's demands."""
        demands = scenario.demands
        return cls(
            is_tcp=np.array([demand.is_tcp for demand in demands], bool),
            is_finite=np.array([bool(demand.size_bytes or demand.sizes) for demand in demands], bool),
            has_one_size=np.array([bool(demand.size_bytes) for demand in demands], bool),
            is_host=np.array([bool(demand.hosts) for demand in demands], bool),
        )

    @property
    def is_unsteady(self) -> Mask:
        """The demands of finite transfers and of real hosts, which have no steady rate to call fair or not."""
        return self.is_finite | self.is_host
