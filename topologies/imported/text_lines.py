"""Steps through the lines of SNDlib's and REPETITA's text formats, which both have one node, link or demand a line."""

from collections.abc import Iterator

from netloop.topologies import limits
from netloop.topologies.imported.raw_network import RawNetwork


def content_lines(text: str) -> Iterator[tuple[str, str]]:
    """Yields each line's place, such as "line 7", and its stripped text.

    It skips empty lines, comments, and SNDlib's first line, which starts with a question mark.
    """
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.strip()
        if line and line[0] not in "#?":
            yield f"line {number}", line


def refuse_too_many(network: RawNetwork) -> None:
    """Raises InputError if the lines so far have given more nodes or demands than the limit."""
    limits.NODES.check(len(network.nodes))
    limits.DEMANDS.check(len(network.demands))
