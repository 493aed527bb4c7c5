"""The libraries of the `docker` runtime's image: which ones it needs, and how pip fetches their wheels."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from netloop.deploy.temporary_folder import temporary_folder
from netloop.topologies.errors import RunError

# The libraries that netloop itself never uses in a container.
_HOST_ONLY = {"docker", "iotcore", "openpyxl", "pandas", "pip", "plotly", "pyarrow", "pygraphviz", "topohub"}


class Platform(NamedTuple):
    """What decides which libraries and wheels fit an image."""

    python: tuple[int, int, int]
    machine: str
    glibc_minor: int

    def marker_environment(self) -> dict[str, str]:
        """Returns the values that a requirement's environment marker has in the image."""
        major, minor, micro = self.python
        return {
            "os_name": "posix",
            "sys_platform": "linux",
            "platform_system": "Linux",
            "platform_machine": self.machine,
            "python_version": f"{major}.{minor}",
            "python_full_version": f"{major}.{minor}.{micro}",
            "implementation_version": f"{major}.{minor}.{micro}",
        }


class Library(NamedTuple):
    """A requirement as a distribution states it, and the version that meets it on this machine, if it applies there."""

    requirement: str
    host_version: str | None


def libraries_of(distributions: Iterable[metadata.Distribution]) -> list[Library]:
    """Returns what these distributions require, in a fixed order. They themselves are copied, and so are left out."""
    by_name = {canonicalize_name(distribution.name): distribution for distribution in distributions}
    libraries = []
    for owner in sorted(by_name):
        for text in by_name[owner].requires or ():
            requirement = Requirement(text)
            name = canonicalize_name(requirement.name)
            if name not in by_name and not (owner == "netloop" and name in _HOST_ONLY):
                libraries.append(Library(text, _host_version(requirement)))
    return libraries


def _host_version(requirement: Requirement) -> str | None:
    if requirement.marker and not requirement.marker.evaluate():
        return None
    try:
        return metadata.version(requirement.name)
    except metadata.PackageNotFoundError:
        return None


def pip_requirements(libraries: Iterable[Library], platform: Platform) -> list[str]:
    """Returns the requirements that apply in the image, held to this machine's versions.

    They have no markers, because pip would evaluate those for this machine.
    """
    texts = []
    for library in libraries:
        requirement = Requirement(library.requirement)
        if requirement.marker and not requirement.marker.evaluate(platform.marker_environment()):
            continue
        requirement.marker = None
        if library.host_version:
            requirement.url = None
            if platform.python[:2] == sys.version_info[:2]:
                requirement.specifier &= f"=={library.host_version}"
            else:  # this machine's version may have no wheel for another Python, so only its major version is required
                requirement.specifier &= f"=={library.host_version.split('.')[0]}.*"
        texts.append(str(requirement))
    return texts


def install(libraries: Iterable[Library], platform: Platform, target: Path, stopped: Callable[[], bool]) -> None:
    """Installs the libraries for the image's platform into `target`. It returns early once `stopped` returns true."""
    command = [*_pip_command(platform, target), *pip_requirements(libraries, platform)]
    with temporary_folder() as folder, (folder / "pip.log").open("w+", errors="replace") as log:
        environment = os.environ | {"TMPDIR": str(folder)}  # a pip that is killed cannot remove its own files
        with subprocess.Popen(command, stdout=log, stderr=log, env=environment, start_new_session=True) as pip:
            while pip.poll() is None:
                time.sleep(0.1)
                if stopped():
                    pip.kill()
        if pip.returncode and not stopped():
            log.seek(0)
            errors = [line.strip() for line in log if "ERROR" in line]
            cause = errors[-1] if errors else "no reason"
            raise RunError(f"pip could not fetch the image's wheels ({cause}). Check its index, or set PIP_FIND_LINKS.")


def _pip_command(platform: Platform, target: Path) -> list[str]:
    major, minor, _ = platform.python
    tags = [f"manylinux_2_{glibc_minor}_{platform.machine}" for glibc_minor in range(platform.glibc_minor, 16, -1)]
    tags.append(f"manylinux2014_{platform.machine}")
    command = [sys.executable, "-m", "pip", "install", "--target", str(target), "--only-binary=:all:", "--no-compile"]
    command += [f"--python-version={major}.{minor}", *(f"--platform={tag}" for tag in tags), "--no-warn-conflicts"]
    return command
