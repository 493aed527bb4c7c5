"""Parses the XML of GraphML and SNDlib files, within the limits on size and nesting. Entities are never expanded."""

import io
from collections import Counter
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from netloop.topologies import limits
from netloop.topologies.errors import InputError

_LIMITS_BY_TAG = {"node": limits.NODES, "demand": limits.DEMANDS}


def parse_xml(text: str) -> Element:
    """Returns the root element, with the namespace removed from every tag.

    Raises InputError if the text is not well-formed, declares entities, or is past a limit.
    """
    depth = 0
    counts: Counter[str] = Counter()
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            element.tag = element.tag.rpartition("}")[2]
            depth += 1 if event == "start" else -1
            if depth > limits.MAX_NESTING:
                raise limits.nesting_error()
            if event == "start" and element.tag in _LIMITS_BY_TAG:
                counts[element.tag] += 1
                _LIMITS_BY_TAG[element.tag].check(counts[element.tag])
    except DefusedXmlException:
        raise InputError("it declares XML entities, which are never expanded. Remove its DOCTYPE.") from None
    except ParseError as error:
        raise InputError(f"this is not well-formed XML ({error}). Correct that, or fetch it again.") from None
    root: Element = element  # the root is the last element to end
    return root
