"""The `netloop` command. Each subcommand's module is imported only when it runs, so that `--help` is quick."""

import os
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command line, by default that of `sys.argv`, and returns the exit code.

    The code is 0 on success, 1 if a run failed, 2 for bad input, and 128 plus the signal's number after a signal.
    """
    try:
        from netloop.cli.dispatch import dispatch  # inside the `try`, so that Ctrl-C during the import is caught too

        exit_code = dispatch(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130  # 128 + SIGINT
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Python flushes standard output again at exit, which must not fail.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return exit_code
