"""Finds and reads the file that holds a policy's weights."""

import io
import sys
import zlib
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from netloop.topologies.errors import InputError

KEY = "protocol.weights"


def located(name: str, stated: Path, policy: type) -> Path:
    """Returns the file at `stated`, where the scenario puts this name, or else the one beside the policy's class."""
    module_file = getattr(sys.modules.get(policy.__module__), "__file__", None)
    if module_file and not stated.exists() and (beside := Path(module_file).parent / name).exists():
        return beside.absolute()
    return stated.absolute()


def read_file(file: str) -> bytes:
    """Returns the file's content. Raises InputError if it cannot be read."""
    try:
        return Path(file).read_bytes()
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}. Check the path.", KEY) from None


def read_arrays(file: str) -> dict[str, NDArray[Any]]:
    """Returns the arrays in a `.npz` file by name, and none for any other file. It runs no code from the file."""
    content = read_file(file)
    if not file.endswith(".npz"):
        return {}
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(content)) as archive:
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
    except (ValueError, EOFError, BadZipFile, zlib.error):
        raise InputError(f"{file} is no archive of plain arrays. Write it with numpy.savez.", KEY) from None
    for array in arrays.values():
        array.flags.writeable = False  # the learners of one process share them
    return arrays
