"""Finds a link's speed and delay in the free text of its label, as the maps of the Internet Topology Zoo give it."""

import re

_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}

# A count of parallel links, a number and a prefix, as in "2x10Gb/s", "45 Mbps" or "10GE".
_NUMERIC_SPEED = re.compile(
    r"(?:(\d{1,3}) ?[x×*] ?)?(\d{1,6}(?:[.,]\d{1,6})?) ?([kmgt])(?:b|e\b|ige|\b)", re.IGNORECASE
)
_DELAY = re.compile(r"(?<![\d.,])(\d{1,6}(?:[.,]\d{1,6})?) ?([muµμ])s(?:ec)?\b")
_RANGE = re.compile(r"\d ?[kMG]? ?- ?\d+ ?[kMG]")

# A SONET or SDH carrier, its level and a count of parallel links, as in "OC-48" or "STM-4x2".
_OPTICAL_CARRIER = re.compile(r"\b(OC|STM)-? ?(\d{1,4})c?(?:x(\d{1,3}))?", re.IGNORECASE)
_LEVEL_1_BPS = {"OC": 51.84e6, "STM": 155.52e6}

_NAMED_SPEEDS_BPS = {  # each key is a regular expression
    "T1|DS-?1": 1.544e6,
    "E1": 2.048e6,
    "E3": 34.368e6,
    "T3|DS-?3": 44.736e6,
    "GE|GigE|GbE": 1e9,
    "FE": 1e8,
}


def speed_in_label(label: str) -> float | None:
    """Returns the speed in bit/s that a label such as "45 Mbps DS-3", "2x10Gb/s" or "OC-48" gives, or None.

    For a range, it returns the upper end. A capital B counts as bits, which is what it means on network maps.
    """
    label = " ".join(label[:200].split())
    if speeds := _NUMERIC_SPEED.findall(label):
        count, number, prefix = speeds[-1] if _RANGE.search(label) else speeds[0]
        # "1,000" is a thousand, because nobody gives a link's speed to three decimal places.
        number = re.sub(r"^([1-9]\d*),(\d{3})$", r"\1\2", number)
        return int(count or 1) * float(number.replace(",", ".")) * _PREFIXES[prefix.lower()] or None
    if match := _OPTICAL_CARRIER.search(label):
        carrier, level, count = match.groups()
        return _LEVEL_1_BPS[carrier.upper()] * int(level) * int(count or 1) or None
    for name, speed_bps in _NAMED_SPEEDS_BPS.items():
        if re.search(rf"\b({name})\b", label):
            return speed_bps
    return None


def delay_in_label(label: str) -> float | None:
    """Returns the delay in seconds that a label such as "1 Gbps, 5 ms" gives, or None. A round trip is no delay."""
    match = _DELAY.search(label[:200])
    if not match or "rtt" in label[:200].lower():
        return None
    return float(match[1].replace(",", ".")) / (1e3 if match[2] == "m" else 1e6)
