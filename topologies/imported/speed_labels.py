"""Finds a link's speed and delay in the free text of its label, as the maps of the Internet Topology Zoo give it."""

import re

_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}

# A number and its unit, with any count of parallel links before or after, as in "2x10Gb/s", "45 Mbps" or "10G x 4".
# A prefix alone has to be a capital, or "5m" of cable would be a speed. A "GBIC" is a transceiver.
_NUMERIC_SPEED = re.compile(
    r"(?<![\d.,])(?:(?P<count>\d{1,3}) ?[x×*] ?)?"
    r"(?P<number>[1-9]\d{0,2}(?:[, ]\d{3})+(?![\d.,])|\d{0,15}[.,]?\d{1,15}(?:e\d)?) ?"
    r"(?P<unit>[kmgt](?:b(?!ic)|e\b|ig)[a-z/]*|(?-i:[KMGT]|[kg])\b|bps|bit/s|base-?[a-z])"
    r"(?: ?[x×*] ?(?P<count_after>\d{1,3})\b(?! ?[kmgt.]))?",
    re.IGNORECASE,
)
_DELAY = re.compile(r"(?<![\d.,])(\d{1,6}(?:[.,]\d{1,6})?) ?([muµμ])s(?:ec)?\b")
# A mark that could be a decimal one or separate thousands. It is clear in "1,000", and in T1's "1.544".
_UNCLEAR_NUMBER = re.compile(r"[1-9]\d{0,2}(?:\.\d\d0|,(?!000)\d{3})")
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


def speed_in_label(label: str, *, named: bool = True) -> float | None:
    """Returns the speed in bit/s that a label such as "45 Mbps DS-3", "2x10Gb/s" or "OC-48" gives, or None.

    For a range, it returns the upper end. A capital B counts as bits, which is what it means on network maps.
    Names such as "E1" count only if `named` is set, as they could also number the links.
    """
    label = _shortened(label)
    if speed := _numeric_speed(label):
        number, unit = speed["number"], speed["unit"].lower()
        if re.fullmatch(r"[1-9]\d*([, ]\d{3})+", number):
            number = re.sub("[, ]", "", number)
        prefix = "m" if unit.startswith("base") else unit[0].replace("b", "")  # as in Ethernet's 1000BASE-T
        link_count = int(speed["count"] or speed["count_after"] or 1)
        return link_count * float(number.replace(",", ".")) * _PREFIXES[prefix] or None
    if match := _OPTICAL_CARRIER.search(label):
        carrier, level, count = match.groups()
        return _LEVEL_1_BPS[carrier.upper()] * int(level) * int(count or 1) or None
    for name, speed_bps in _NAMED_SPEEDS_BPS.items():
        if named and re.search(rf"\b({name})\b(?! ?\d*[/:]\d)", label):  # "E1/1" and "GE 0/1" are ports
            return speed_bps
    return None


def has_unclear_speed(label: str) -> bool:
    """Returns whether the label's speed could be meant a thousand times larger or smaller, as in "10.000 Mbit/s"."""
    speed = _numeric_speed(_shortened(label))
    return bool(speed and _UNCLEAR_NUMBER.fullmatch(speed["number"]))


def _shortened(label: str) -> str:
    return " ".join(label[:200].split())


def _numeric_speed(label: str) -> re.Match[str] | None:
    speeds = list(_NUMERIC_SPEED.finditer(label))
    if not speeds:
        return None
    return speeds[-1] if _RANGE.search(label) else speeds[0]


def delay_in_label(label: str) -> float | None:
    """Returns the delay in seconds that a label such as "1 Gbps, 5 ms" gives, or None. A round trip is no delay."""
    match = _DELAY.search(label[:200])
    if not match or re.search("rtt|round.?trip|jitter", label[:200], re.IGNORECASE):
        return None
    return float(match[1].replace(",", ".")) / (1e3 if match[2] == "m" else 1e6)
