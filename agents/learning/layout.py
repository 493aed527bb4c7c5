"""The layout of a learner's observations and actions. docs/guides/learning.md describes each column for users."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector = NDArray[np.float32]

DEMAND_COLUMNS = ("demand", "rate", "age")
LINK_COLUMNS = ("load", "loss", "queue", "down", "age")
PATH_COLUMNS = (*LINK_COLUMNS, "mean_load", "length", "share")

MAX_LOAD = 2.0  # loads and rates are cut off here. Every other column is from 0 to 1.
_LOAD_COLUMNS = ("demand", "rate", "load", "mean_load")


class Tables(NamedTuple):
    """The three parts of an observation, as views of it.

    Attributes:
        demands: By demand, and then by column.
        paths: By demand, path and column.
        links: By link and column.
    """

    demands: Vector
    paths: Vector
    links: Vector


@dataclass(frozen=True)
class Layout:
    """What the numbers in one learner's observations and actions stand for.

    Attributes:
        demands: The names of the demands that the learner controls, in the order of their rows.
        path_count: The rows of paths that each demand has. It is the most that any demand of the protocol may use.
        links: The numbers of the links that have rows. Only a central learner has any: those on the demands' paths.
        routes: Whether an action has a value for each path. Otherwise it has one for each demand.
    """

    demands: tuple[str, ...]
    path_count: int
    links: tuple[int, ...]
    routes: bool

    @cached_property
    def observation_size(self) -> int:
        """The length of an observation."""
        return self._links_start + len(self.links) * len(LINK_COLUMNS)

    @cached_property
    def action_size(self) -> int:
        """The length of an action."""
        return len(self.demands) * (self.path_count if self.routes else 1)

    def tables(self, observation: Vector) -> Tables:
        """Returns an observation's three tables, as the attributes `demands`, `paths` and `links`."""
        count = len(self.demands)
        paths_start = count * len(DEMAND_COLUMNS)
        return Tables(
            observation[:paths_start].reshape(count, len(DEMAND_COLUMNS)),
            observation[paths_start : self._links_start].reshape(count, self.path_count, len(PATH_COLUMNS)),
            observation[self._links_start :].reshape(len(self.links), len(LINK_COLUMNS)),
        )

    @cached_property
    def _links_start(self) -> int:
        return len(self.demands) * (len(DEMAND_COLUMNS) + self.path_count * len(PATH_COLUMNS))


def highest_observation(layout: Layout) -> Vector:
    """Returns the upper bound of each value of an observation. Every lower bound is 0."""
    highest = np.zeros(layout.observation_size, np.float32)
    for table, columns in zip(layout.tables(highest), (DEMAND_COLUMNS, PATH_COLUMNS, LINK_COLUMNS), strict=True):
        table[:] = [MAX_LOAD if column in _LOAD_COLUMNS else 1.0 for column in columns]
    return highest


def checked_action(layout: Layout, action: ArrayLike) -> list[list[float]]:
    """Returns an action's values for each demand, cut off at ±1. Raises ValueError if it is not a valid action."""
    size = layout.action_size
    try:
        values = np.asarray(action, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"a {type(action).__name__} is no action. Give an array of {size} numbers.") from None
    if values.shape != (size,):
        each = f"{layout.path_count} for each demand's paths" if layout.routes else "one for each demand"
        raise ValueError(f"the action has the shape {values.shape}. Give the shape ({size},), with {each}.")
    clipped = []
    for position, value in enumerate(values.tolist()):
        if not math.isfinite(value):
            raise ValueError(f"entry {position} of the action is {value}. Give numbers from -1 to 1.")
        clipped.append(min(max(value, -1.0), 1.0))
    width = size // len(layout.demands)
    return [clipped[start : start + width] for start in range(0, size, width)]
