"""Measures netloop against other tools that do the same work (its peers), and prints a Markdown table.

    uv run --with simpy --with ns.py benchmarks [--repeats N] [GROUP ...]

It installs nothing, and skips the peers that are missing. For ns-3, install Debian's libns3-dev. All traffic stays on
loopback.
"""

import argparse
from importlib import import_module

# Each is a module with a function rows(repeats).
GROUPS = ("links", "overhead", "controllers", "bus", "deployment", "scale", "growth", "scoring", "engineering", "envs")
TCP_GROUPS = ("tcp_speed", "tcp_accuracy")
GROUPS += ("large", "hosts", "machines", *TCP_GROUPS)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"{', '.join(GROUPS)}, or tcp for the last two")
parser.add_argument("--repeats", type=int, default=3)
options = parser.parse_args()
groups = [group for name in options.groups for group in (TCP_GROUPS if name == "tcp" else [name])]
if not set(groups) <= set(GROUPS):
    parser.error(f"the groups are {', '.join(GROUPS)} and tcp")
print("| work | target | median (range) | note |\n|---|---|---|---|")
for group in groups or GROUPS:
    for row in import_module(group).rows(options.repeats):
        print(row, flush=True)
