"""Measures text, and shortens or wraps it to fit a width. All lengths are in points."""

from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from unicodedata import east_asian_width

from PIL import ImageFont

FONT = "DejaVu Sans"  # it comes with matplotlib, so a figure has the same layout on every machine
LINE_SPACING = 1.25  # the height of a line of text, as a multiple of the font's size

_MEASURED_SIZE = 2048  # the font's own units, at which no width is rounded
_WIDE_CHARACTER = 1.15  # the font lacks Chinese, Japanese and Korean. What takes their place is at most this wide.


def text_width(text: str, font_pt: float) -> float:
    """Returns the width of one line of text."""
    return font_pt * _width_at_one_point(text)


def shorten(text: str, width_pt: float, font_pt: float) -> str:
    """Returns the text on one line, with an ellipsis in place of its middle if it would be too wide."""
    text = " ".join(text.split())
    shortened = text
    kept = min(len(text), int(4 * width_pt / font_pt))  # no letter is narrower than a quarter of the font's size
    while kept > 1 and text_width(shortened, font_pt) > width_pt:
        kept -= 1
        shortened = f"{text[: (kept + 1) // 2]}…{text[len(text) - kept // 2 :]}"
    return shortened


def wrap(text: str, width_pt: float, font_pt: float) -> list[str]:
    """Breaks the text into lines at its spaces. A word that is wider than a line is shortened."""
    if text.isprintable() and text_width(text, font_pt) <= width_pt:
        return [text]
    lines: list[str] = []
    for word in text.split():
        if lines and text_width(f"{lines[-1]} {word}", font_pt) <= width_pt:
            lines[-1] += f" {word}"
        else:
            lines.append(shorten(word, width_pt, font_pt))
    return lines or [""]


@lru_cache(maxsize=4096)
def _width_at_one_point(text: str) -> float:
    narrow = "".join(character for character in text if east_asian_width(character) not in ("W", "F"))
    return _font().getlength(narrow) / _MEASURED_SIZE + _WIDE_CHARACTER * (len(text) - len(narrow))


@cache
def _font() -> ImageFont.FreeTypeFont:
    """Opens matplotlib's copy of the font, without importing matplotlib."""
    package = find_spec("matplotlib")
    assert package
    assert package.origin
    file = Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    if not file.exists():  # a Linux distribution's matplotlib may use the system's fonts
        from matplotlib.font_manager import findfont

        file = Path(findfont(FONT))
    return ImageFont.truetype(file, _MEASURED_SIZE, layout_engine=ImageFont.Layout.BASIC)
