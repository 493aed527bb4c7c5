"""The names by which real hosts resolve each other and the nodes."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import count

MAX_NAME_LENGTH = 63  # of one label in DNS, and about that of a Linux host's whole name

_LABEL = re.compile(r"[A-Za-z0-9]([A-Za-z0-9-]*[A-Za-z0-9])?")  # RFC 1123, section 2.1
_NUMBER = re.compile(r"[0-9]+|0[xX][0-9A-Fa-f]*")  # resolvers read "12", "0x1f" and "10.1" as addresses

# Unicode does not decompose these into a plain letter and an accent.
_PLAIN_LETTERS = str.maketrans(
    dict(zip("øØłŁđĐðı", "oOlLdDdi", strict=True)) | {"ß": "ss", "æ": "ae", "Æ": "Ae", "œ": "oe", "þ": "th", "Þ": "Th"}
)


def fault_in_host_name(name: str) -> str | None:
    """Returns why programs could not use this as a host's name, as a phrase, or None if they can."""
    labels = name.split(".")
    if len(name) > MAX_NAME_LENGTH:
        return f"it is longer than {MAX_NAME_LENGTH} characters"
    if not all(map(_LABEL.fullmatch, labels)):
        return "such a name has only ASCII letters and digits, with hyphens or dots between them"
    if _NUMBER.fullmatch(labels[-1]):
        return "programs would take it for an address"
    if labels[-1].lower() == "localhost":
        return "to each host, that name means itself"
    return None


def nearest_host_name(name: str, prefix: str) -> str:
    """Returns a valid host name that reads like `name`. It begins with `prefix` if it would otherwise be invalid."""
    decomposed = unicodedata.normalize("NFKD", name).translate(_PLAIN_LETTERS)
    unaccented = "".join(character for character in decomposed if not unicodedata.combining(character))
    hyphenated = _fitted("-".join(re.findall(r"[A-Za-z0-9]+", unaccented)))
    if fault_in_host_name(hyphenated):
        return _fitted(f"{prefix}-{hyphenated}")
    return hyphenated


def node_host_names(nodes: Sequence[str], hosts: Iterable[str]) -> list[str]:
    """Returns a host name for each node. Ignoring case, it differs from all others and from those of `hosts`.

    A node keeps its own name if that is valid and free. So "New-York" stays, even if "New York" comes before it.
    """
    host_names = {name.lower() for name in hosts}
    taken = set(host_names)
    names: dict[str, str] = {}
    for node in nodes:
        if not fault_in_host_name(node) and node.lower() not in taken:
            names[node] = node
            taken.add(node.lower())
    suffixes: dict[str, count[int]] = {}
    for node in nodes:
        if node not in names:
            stem = nearest_host_name(node, "node")
            if stem.lower() in host_names:
                stem = _fitted(f"node-{stem}")
            name = stem
            while name.lower() in taken:
                name = _fitted(stem, f"-{next(suffixes.setdefault(stem.lower(), count(2)))}")
            names[node] = name
            taken.add(name.lower())
    return [names[node] for node in nodes]


def _fitted(stem: str, suffix: str = "") -> str:
    """Returns the two joined, with the stem cut short if the name would be too long."""
    return stem[: MAX_NAME_LENGTH - len(suffix)].rstrip("-") + suffix
