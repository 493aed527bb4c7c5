"""Measures netloop against other tools that do the same work (its peers), and prints a Markdown table.

    uv run --with simpy --with ns.py benchmarks [--repeats N] [GROUP ...]

It installs nothing, and skips the peers that are missing. For ns-3, install Debian's libns3-dev. All traffic stays on
loopback.
"""

import argparse
from importlib import import_module

# Each is a module with a function rows(repeats).
GROUPS = ("links", "overhead", "controllers", "bus", "deployment", "scale", "growth", "scoring", "engineering", "envs")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
parser.add_argument("--repeats", type=int, default=3)
options = parser.parse_args()
if not set(options.groups) <= set(GROUPS):
    parser.error(f"the groups are {', '.join(GROUPS)}")
print("| work | target | median (range) | note |\n|---|---|---|---|")
for group in options.groups or GROUPS:
    for row in import_module(group).rows(options.repeats):
        print(row, flush=True)
