"""Steps through the lines of the text formats that have one node, link or demand a line."""

from collections.abc import Iterator


def content_lines(text: str) -> Iterator[tuple[str, str]]:
    """Yields each line's place, such as "line 7", and its stripped text.

    It skips empty lines, comments, and SNDlib's first line, which starts with a question mark.
    """
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.strip()
        if line and line[0] not in "#?":
            yield f"line {number}", line
