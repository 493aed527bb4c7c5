import json
from argparse import Namespace

from netloop.agents import registry
from netloop.topologies.bundled import bundled_files, title


def main(options: Namespace) -> int:
    listing = {
        "scenarios": {name: title(file) for name, file in bundled_files().items()},
        "protocols": {
            name: (registry.find_protocol(name).__doc__ or "").partition("\n")[0] for name in registry.installed()
        },
    }
    if options.json:
        entries = {
            kind: [{"name": name, "title": text} for name, text in titles.items()] for kind, titles in listing.items()
        }
        print(json.dumps(entries, indent=2))
        return 0
    width = max(len(name) for titles in listing.values() for name in titles)
    for kind, titles in listing.items():
        print(kind.capitalize())
        for name, text in titles.items():
            print(f"  {name:{width}}  {text}")
    return 0
