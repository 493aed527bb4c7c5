"""Tells whether a folder is still the one that a run or a sweep took, or has been deleted, moved or replaced since.

A path cannot tell, because another run may have taken it. So the claim compares the identity of files in the folder.
"""

import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from netloop.analysis.alongside import alongside
from netloop.topologies.errors import RunError

_POLL_WALL_S = 0.1


class Claim:
    """A hold on the folder of the file `marker`, which lasts while that path leads to that same file."""

    def __init__(self, marker: Path) -> None:
        self._folder = marker.parent
        # While the file is open, the system cannot give its inode number to a new file.
        self._descriptor = os.open(marker, os.O_WRONLY | os.O_APPEND)
        self.release = weakref.finalize(self, os.close, self._descriptor)
        self._identities = {marker: os.fstat(self._descriptor)}

    def add(self, file: Path) -> None:
        """Makes the claim depend on another file too, which the caller keeps open."""
        self._identities = self._identities | {file: file.stat()}  # a copy, as another thread may be reading it

    def is_lost(self) -> bool:
        """Returns whether any of the files is no longer in its place."""
        return not all(is_same_file(file, identity) for file, identity in self._identities.items())

    def check(self) -> None:
        """Raises RunError if the claim is lost. Call it before each use of a path in the folder."""
        if self.is_lost():
            raise RunError(
                f"{self._folder}: this folder, or a file in it, was deleted, moved or replaced while it was in use. "
                "Nothing more was written there. Start again, and leave the folder in place until the end."
            )

    def open_marker(self) -> BinaryIO:
        """Opens the marker for appending, wherever it is now."""
        return os.fdopen(os.dup(self._descriptor), "ab")

    @contextmanager
    def watched(self, stop: threading.Event) -> Iterator[None]:
        """Sets `stop` as soon as the claim is lost, and then raises RunError at the end of the block.

        That error replaces any other from the block, which the loss has most likely caused.
        """

        def watch(ended: threading.Event) -> None:
            while not ended.wait(_POLL_WALL_S):
                if self.is_lost():
                    stop.set()
                    return

        try:
            with alongside(watch):
                yield
        except Exception:
            self.check()
            raise
        self.check()


def is_same_file(path: Path, identity: os.stat_result) -> bool:
    """Returns whether `path` still leads to the file of which `identity` was taken."""
    try:
        return os.path.samestat(path.stat(), identity)
    except OSError:
        return False
