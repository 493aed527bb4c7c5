"""Turns values into colours, by the scale viridis. It grows steadily lighter, so colour-blind readers can read it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from netloop.emulator.records import Floats

# Evenly spaced samples of matplotlib's table, which a report does not load.
_VIRIDIS = (
    *("#440154", "#481769", "#472a7a", "#433d84", "#3d4e8a", "#355e8d", "#2e6d8e", "#297b8e", "#23898e"),
    *("#1f978b", "#21a585", "#2eb37c", "#46c06f", "#65cb5e", "#89d548", "#b0dd2f", "#d8e219", "#fde725"),
)


class ColourScale:
    """Colours for shares from 0 to 1. A greater share gets the colour `over` if there is one, and else the last."""

    def __init__(self, samples: Sequence[str], over: str | None = None) -> None:
        self.over = over
        self._samples = np.array([_rgb(colour) for colour in samples])

    def colours(self, shares: ArrayLike) -> Floats:
        """Returns a row of red, green and blue, each from 0 to 1, for each share."""
        shares = np.asarray(shares, float)
        places = np.linspace(0, 1, len(self._samples))
        colours = np.column_stack([np.interp(shares, places, channel) for channel in self._samples.T])
        if self.over:
            colours[shares > 1] = _rgb(self.over)
        return colours


def _rgb(colour: str) -> list[float]:
    return [channel / 255 for channel in bytes.fromhex(colour.removeprefix("#"))]


VALUE_COLOURS = ColourScale(_VIRIDIS)
LOAD_COLOURS = ColourScale(_VIRIDIS[::-1], over="#ff2a00")
