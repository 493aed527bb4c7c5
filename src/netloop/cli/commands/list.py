"""`netloop list`: lists the bundled scenarios and the installed protocols."""

import json
from argparse import Namespace

from netloop.agents import registry
from netloop.topologies.bundled import bundled_files, title


def main(options: Namespace) -> int:
    """Prints the name of each scenario and protocol, with a line that describes it."""
    sections = {
        "scenarios": {name: title(file) for name, file in bundled_files().items()},
        "protocols": {name: _protocol_title(name) for name in registry.installed()},
    }
    if options.json:
        listing = {
            section: [{"name": name, "title": text} for name, text in titles.items()]
            for section, titles in sections.items()
        }
        print(json.dumps(listing, indent=2))
        return 0
    name_width = max(len(name) for titles in sections.values() for name in titles)
    for section, titles in sections.items():
        print(section.capitalize())
        for name, text in titles.items():
            print(f"  {name:{name_width}}  {text}")
    return 0


def _protocol_title(name: str) -> str:
    """Returns the first line of the docstring of a protocol's class."""
    docstring = registry.find_protocol(name).__doc__ or ""
    return docstring.partition("\n")[0]
