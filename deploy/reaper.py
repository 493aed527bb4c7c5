"""Cleans up when the launcher is killed. For example, it ends workers that are suspended and cannot end themselves."""

import subprocess
from collections.abc import Sequence

# The script's input is a pipe from the launcher. A line dismisses it. If the pipe just closes, the launcher is dead.
_SCRIPT = 'read -r dismissed || exec "$@"'


class Reaper:
    """A small process that runs `command` if this process ends before it has called `dismiss`."""

    def __init__(self, command: Sequence[str]) -> None:
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", _SCRIPT, "netloop-reaper", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # a signal to the launcher's process group must not reach it
        )

    def dismiss(self) -> None:
        """Ends the reaper without running its command."""
        self._process.communicate(b"\n")
