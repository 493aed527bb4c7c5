"""Finds the plug-in with which Mosquitto reads a password file.

Mosquitto 2.1 deprecates the option `password_file` for this plug-in, and 3.0 is to remove the option.
"""

import re
import subprocess
from pathlib import Path

_FIRST_VERSION = (2, 1)
_FILE = "mosquitto_password_file.so"
# Where packages put it, from the folder above the program's. Debian has a folder for each architecture.
_FOLDERS = ("lib*", "lib*/mosquitto", "lib/*-linux-*", "lib/*-linux-*/mosquitto")


def password_plugin(program: Path) -> Path | None:
    """Returns the plug-in of the Mosquitto at `program`, or None if that is too old or was built without it."""
    prefix = program.resolve().parent.parent
    files = [file for folder in _FOLDERS for file in prefix.glob(f"{folder}/{_FILE}")]
    if files and _version(program) >= _FIRST_VERSION:
        return files[0]
    return None


def _version(program: Path) -> tuple[int, int]:
    """Returns the major and minor version that the program's help states, or (0, 0) if it states none."""
    help_text = subprocess.run([program, "-h"], capture_output=True, text=True).stdout
    found = re.search(r"version (\d+)\.(\d+)", help_text)
    return (int(found[1]), int(found[2])) if found else (0, 0)
