"""Splits the name of a column or an attribute into what it measures and its unit."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_RATE_UNITS = r"[kmgt]?(?:bps|bits?(?:/s|/sec)?|b/s|pps|byte/s)"
_OTHER_UNITS = (
    r"[nuµμm]?s|[mu]?secs?|(?:milli|micro)?seconds|min|minutes|h|hours|"
    r"k?m|meters|metres|mi|miles|packets|pkts|bytes|[kmg]i?b|%|percent|pct"
)
# A name, and perhaps a unit: anything in brackets, as in "rate (Mbps)", or a known unit at the end, as in "delay_ms".
# A few units are plain enough to need nothing before them, as in "bwmbps".
_HEADING = re.compile(
    rf"(.*?)(?:[ _]*[(\[]\s*(?:in )?([^)\]]*?)\s*[)\]]|[ _/,.-]+(?:in[ _])?({_RATE_UNITS}|{_OTHER_UNITS})"
    r"|(?<=[a-z]{2})([kmgt]bps|(?<=delay)ms|(?<=latency)ms))?",
    re.IGNORECASE | re.DOTALL,
)


class Heading(NamedTuple):
    """A name in lower case with only letters and digits, and a unit that may be empty."""

    name: str
    unit: str

    @property
    def subject(self) -> str:
        """The name without a "link" or "edge" before it, as in "Link capacity"."""
        return re.sub(r"^(link|edge)(?=.{2})", "", self.name)


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    """Splits a text such as "Link capacity (Mbit/s)", "delay_ms" or "rateMbps" into its name and its unit."""
    text = " ".join(unicodedata.normalize("NFKC", text[:200]).split())
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text)  # separates the words of camelCase
    if re.fullmatch(r"[kmgt](?:bps|bit/s|b/s)", text, re.IGNORECASE):
        return Heading("rate", text)
    match = _HEADING.fullmatch(text)
    assert match
    return Heading(re.sub(r"[\W_]", "", match[1]).lower(), match[2] or match[3] or match[4] or "")
