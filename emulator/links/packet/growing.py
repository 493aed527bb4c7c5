"""Arrays that grow at their end, at a cost that depends only on what is added."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def with_spare_rows(array: NDArray[Any]) -> NDArray[Any]:
    """Returns the whole array of which this one is the beginning. That is the same one, unless it has grown."""
    return array if array.base is None else array.base


def appended(array: NDArray[Any], rows: ArrayLike) -> NDArray[Any]:
    """Returns the array with these rows after its own. The one that was passed in must not be used again.

    The result is a view of the beginning of a larger array, so most calls copy only the new rows. The argument must be
    such a result, or own its memory.
    """
    new_rows = np.asarray(rows, array.dtype).reshape(-1, *array.shape[1:])
    whole, end = with_spare_rows(array), len(array) + len(new_rows)
    if end > len(whole):
        whole = np.zeros((max(end, 2 * len(array)), *array.shape[1:]), array.dtype)
        whole[: len(array)] = array
    whole[len(array) : end] = new_rows
    return whole[:end]
