"""`netloop run`: runs a scenario. The work is in `netloop.cli.launch`."""

import gc
from argparse import Namespace

from netloop.cli import detach


def main(options: Namespace) -> int:
    """Runs the scenario in this process, or with `--detach` starts another process that does."""
    if options.detach and not detach.is_launcher():
        return detach.start_launcher(options.arguments)
    from netloop.cli.launch import launch  # it is slow to load, and a process that only detaches does not need it

    gc.freeze()  # as `dispatch` does after its import
    return launch(options)
