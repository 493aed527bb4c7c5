"""Finds a fixed point by Anderson's acceleration, which converges where plain iteration would swing."""

from collections import deque
from collections.abc import Callable

import numpy as np

from netloop.emulator.records import Floats

_MAX_ITERATIONS = 200
_MEMORY = 10  # iterations
_DAMPING = 0.3


def fixed_point(function: Callable[[Floats], Floats], start: Floats, tolerance: float) -> Floats | None:
    """Returns a point of which the function changes no entry by `tolerance`, or None if it finds none."""
    residual_changes, point_changes = deque[Floats](maxlen=_MEMORY), deque[Floats](maxlen=_MEMORY)
    point, residual = start, function(start) - start
    for _ in range(_MAX_ITERATIONS):
        if np.abs(residual).max() < tolerance:
            return point
        step = _DAMPING * residual
        if residual_changes:  # the mix of the last steps that best cancels the residual is taken back
            changes = np.array(residual_changes)
            mix, *_ = np.linalg.lstsq(changes @ changes.T, changes @ residual, rcond=1e-14)
            step -= mix @ (np.array(point_changes) + _DAMPING * changes)
        point, last_residual = point + step, residual
        residual = function(point) - point
        point_changes.append(step)
        residual_changes.append(residual - last_residual)
    return None
