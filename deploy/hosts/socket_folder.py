"""A temporary folder for the Unix sockets over which the hosts' devices are passed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from netloop.deploy.reaper import Reaper
from netloop.deploy.temporary_folder import temporary_folder
from netloop.topologies.errors import RunError

_MAX_FOLDER_BYTES = 90  # a socket's whole path has at most 107


@contextmanager
def socket_folder() -> Iterator[Path]:
    """Yields a folder that only the user can enter. It is removed at the end, even if this process is killed.

    Raises RunError if its path is too long.
    """
    with temporary_folder() as folder:
        if len(os.fsencode(folder)) > _MAX_FOLDER_BYTES:
            raise RunError(f"the path {folder.parent} is too long for a Unix socket. Set TMPDIR to a shorter one.")
        reaper = Reaper(["rm", "-rf", "--", str(folder)])
        try:
            yield folder
        finally:
            reaper.dismiss()
