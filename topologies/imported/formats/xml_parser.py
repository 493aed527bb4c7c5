"""Parses the XML of a file, within the limits on size and nesting. Entities are never expanded."""

import io
from collections import Counter
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, iterparse

from netloop.topologies import limits
from netloop.topologies.errors import InputError
from netloop.topologies.imported.input_file import InputFile

_LIMITS_BY_TAG = {"node": limits.NODES, "demand": limits.DEMANDS}


def parse_xml(file: InputFile) -> Element:
    """Returns the root element, with the namespace removed from every tag.

    Raises InputError if the file is not well-formed, declares entities, or is past a limit.
    """
    try:
        if _is_read_by_expat(file):
            # Naming the encoding overrides a declaration that has gone stale, as when an editor saves the file.
            return _parse(file.data, file.encoding)
        return _parse(file.text.lstrip().encode(), "utf-8")
    except DefusedXmlException:
        raise InputError("it declares XML entities, which are never expanded. Remove its DOCTYPE.") from None
    except ParseError as error:
        raise InputError(f"this is not well-formed XML ({error}). Correct that, or fetch it again.") from None


def _is_read_by_expat(file: InputFile) -> bool:
    """Returns whether the file is in UTF-8 or has one byte for each character, and has nothing around its XML."""
    has_simple_encoding = file.encoding in ("ascii", "utf-8") or file.encoding.startswith(("iso8859", "cp125"))
    return has_simple_encoding and file.data.startswith(b"<") and not file.data.endswith(b"\x1a")


def _parse(data: bytes, encoding: str) -> Element:
    parser = DefusedXMLParser(target=TreeBuilder(), encoding=encoding)
    depth = 0
    counts: Counter[str] = Counter()
    for event, element in iterparse(io.BytesIO(data), ("start", "end"), parser):
        element.tag = element.tag.rpartition("}")[2]
        depth += 1 if event == "start" else -1
        if depth > limits.MAX_NESTING:
            raise limits.nesting_error()
        if event == "start" and element.tag in _LIMITS_BY_TAG:
            counts[element.tag] += 1
            _LIMITS_BY_TAG[element.tag].check(counts[element.tag])
    root: Element = element  # the root is the last element to end
    return root
