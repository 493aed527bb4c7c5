"""Projection onto the simplex, and perturbations that stay on it.

The simplex is the set of valid splits of a demand: shares that are not negative and sum to 1.
"""

from collections.abc import Sequence
from itertools import compress
from operator import sub
from random import Random

_MAX_DRAWS = 64  # each draw moves the point with a probability of 1/4 or more


def project(point: Sequence[float], usable: Sequence[bool]) -> list[float]:
    """Returns the valid split that is nearest to `point`, by Euclidean distance.

    Use it after a gradient step, which may leave shares that are negative or do not sum to 1.

    Args:
        point: Any number for each path.
        usable: For each path, whether it may carry traffic. At least one must be true.

    Returns:
        A share for each path. The shares sum to 1, none is negative, and those of unusable paths are 0.

    Raises:
        ValueError: If `point` and `usable` differ in length.

    Example:
        >>> project([1.0, 0.5, -0.25], [True, True, True])
        [0.75, 0.25, 0.0]
        >>> project([0.5, 0.25, 0.25], [False, True, True])
        [0.0, 0.5, 0.5]
    """
    if len(point) != len(usable):
        raise ValueError(f"{len(point)} entries need as many flags, not {len(usable)}")
    # The projection subtracts one threshold from every entry, and clips at 0. The loop takes in entries, largest first,
    # while they stay above the threshold. All are measured from the largest, so that a huge step loses no precision.
    ranked = sorted(compress(point, usable), reverse=True)
    top = ranked[0]
    threshold = -1.0
    total = 0.0
    for count, value in enumerate(ranked, 1):
        total += value - top
        if value - top <= (total - 1) / count:
            break
        threshold = (total - 1) / count
    return [
        value - top - threshold if usable[path] and value - top > threshold else 0.0 for path, value in enumerate(point)
    ]


def perturb(shares: Sequence[float], size: float, usable: Sequence[bool], random: Random) -> list[float]:
    """Returns the projection of shares + size · Δ, where each entry of Δ is +1 or −1 at random.

    If the projection falls back on `shares`, Δ is drawn again, as in section 3.1 of the routing paper. With fewer than
    two usable paths nothing can move, and the shares are returned unchanged.
    """
    if sum(usable) > 1:
        for _ in range(_MAX_DRAWS):
            moved = project([share + (size if random.random() < 0.5 else -size) for share in shares], usable)
            if max(map(abs, map(sub, moved, shares))) > 1e-6 * min(size, 1):
                return moved
    return list(shares)
