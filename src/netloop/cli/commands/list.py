"""`netloop list`: lists the bundled scenarios by purpose, and the installed protocols."""

import json
import shutil
import textwrap
from argparse import Namespace
from collections.abc import Mapping

from netloop.agents import registry
from netloop.topologies.bundled import bundled_groups, title

_MIN_TITLE_COLUMNS = 30


def main(options: Namespace) -> int:
    """Prints the name of each scenario and protocol, with a line that describes it."""
    groups = {group: {name: title(file) for name, file in files.items()} for group, files in bundled_groups().items()}
    protocols = {name: _protocol_title(name) for name in registry.installed()}
    if options.json:
        listing = {
            "scenarios": [
                {"name": name, "title": text, "group": group}
                for group, titles in groups.items()
                for name, text in titles.items()
            ],
            "protocols": [{"name": name, "title": text} for name, text in protocols.items()],
        }
        print(json.dumps(listing, indent=2))
        return 0
    name_width = max(len(name) for titles in groups.values() for name in titles)
    print("Scenarios, for `netloop run NAME`")
    for group, titles in groups.items():
        print(f"\n{group}")
        _print_titles(titles, name_width)
    print("\nProtocols, for `--set protocol.name=NAME`\n")
    _print_titles(protocols, max(map(len, protocols), default=0))
    print("\nThe manual explains each lesson and protocol. `netloop --help` says where it is.")
    return 0


def _print_titles(titles: Mapping[str, str], name_width: int) -> None:
    """Prints each name beside its title, which is wrapped to the terminal's width."""
    indent = " " * (name_width + 4)
    columns = max(shutil.get_terminal_size().columns - len(indent), _MIN_TITLE_COLUMNS)
    for name, text in titles.items():
        print(f"  {name:{name_width}}  " + f"\n{indent}".join(textwrap.wrap(text, columns, break_on_hyphens=False)))


def _protocol_title(name: str) -> str:
    """Returns the first line of the docstring of a protocol's class."""
    docstring = registry.find_protocol(name).__doc__ or ""
    return docstring.partition("\n")[0]
