"""Builds the image of the `docker` runtime from the installed package.

There are two images. The first adds the libraries to a base image, and the second adds netloop's code to the first.
Each is tagged with a hash of all that goes into it, so it is rebuilt only when that changes. The host's pip fetches the
wheels, so the host's index and certificates apply.
"""

import hashlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import docker
from docker.errors import NotFound

from netloop.agents.registry import installed
from netloop.deploy.containers import engine
from netloop.deploy.temporary_folder import temporary_folder
from netloop.topologies.errors import RunError

BASE_VARIABLE = "NETLOOP_BASE_IMAGE"

# The distributions that no container needs from pip.
_HOST_ONLY = {"netloop", "docker", "iotcore", "loky", "pandas", "pip", "plotly", "pyarrow", "topohub"}
_PRINT_PLATFORM = "import platform, sys; print(*sys.version_info[:2], platform.machine(), platform.libc_ver()[1])"
_LIBRARIES_DOCKERFILE = """\
FROM {base}
RUN [ -x /usr/sbin/mosquitto ] || (apt-get update && apt-get install -y --no-install-recommends mosquitto)
COPY libraries /opt/libraries
RUN python3 -m compileall -qq -j0 /opt/libraries || true
ENV PYTHONPATH=/opt/code:/opt/libraries PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 HOME=/tmp \\
    NUMBA_CACHE_DIR=/var/cache/netloop PATH=$PATH:/usr/sbin
LABEL netloop.image=libraries
"""
_CODE_DOCKERFILE = """\
FROM {base}
COPY code /opt/code
RUN python3 -m compileall -q /opt/code && python3 -m netloop.deploy.containers.precompile \\
    && chmod -R a+rwX /var/cache/netloop
USER 65534:65534
LABEL netloop.image=code
"""

Note = Callable[[str], None]  # shows a line of progress to the user
Stopped = Callable[[], bool]  # whether the user has asked to stop


class _Platform(NamedTuple):
    """What decides which wheels fit an image."""

    python: tuple[int, int]
    machine: str
    glibc_minor: int


def ensure_image(api: docker.APIClient, note: Note, stopped: Stopped = lambda: False) -> str:
    """Returns the tag of the image, and builds it first if the engine lacks it. Raises RunError if that fails.

    Once `stopped` returns true, this returns early, and the image may not exist.
    """
    base = os.environ.get(BASE_VARIABLE) or f"python:{sys.version_info.major}.{sys.version_info.minor}-slim"
    requirements = _requirements()
    code_files = dict(sorted(_code_files()))
    with engine.trying_to("build the image"):
        libraries_tag = _tag("netloop-libraries", _base_id(api, base, note), _LIBRARIES_DOCKERFILE, str(requirements))
        image_tag = _tag("netloop", libraries_tag, _CODE_DOCKERFILE, str(code_files))
        with temporary_folder() as context:
            if not (api.images(image_tag) or api.images(libraries_tag)):
                note(f"building the image on {base}, which takes a few minutes the first time")
                _install_wheels(requirements, _platform_of(api, base), context / "libraries", note, stopped)
                _build(api, context, _LIBRARIES_DOCKERFILE.format(base=base), libraries_tag, note, stopped)
                shutil.rmtree(context / "libraries", ignore_errors=True)
            if not api.images(image_tag):
                note("adding this version of netloop to the image")
                for name, content in code_files.items():
                    file = context / "code" / name
                    file.parent.mkdir(parents=True, exist_ok=True)
                    file.write_bytes(content)
                _build(api, context, _CODE_DOCKERFILE.format(base=libraries_tag), image_tag, note, stopped)
    return image_tag


def _tag(name: str, *inputs: str) -> str:
    return f"{name}:{hashlib.sha256(str(inputs).encode()).hexdigest()[:12]}"


def _base_id(api: docker.APIClient, base: str, note: Note) -> str:
    """Returns the id of the base image, and pulls it first if the engine lacks it."""
    inspect: Callable[[str], dict[str, str]] = api.inspect_image
    try:
        return inspect(base)["Id"]
    except NotFound:
        note(f"pulling {base}")
    try:
        api.pull(base)
        return inspect(base)["Id"]
    except engine.ERRORS:
        raise RunError(
            f"Docker does not have the base image {base}, and could not pull it. Set {BASE_VARIABLE} to an image with "
            "Python 3.11 or later. With no registry, scripts/make-base-image in netloop's repository makes one."
        ) from None


def _requirements() -> dict[str, str]:
    """Returns the libraries that netloop and the installed protocols need, each with the version that the host has."""
    distributions = {point.dist.name: point.dist for point in installed().values() if point.dist}
    names = set()
    for distribution in distributions.values():
        for requirement in distribution.requires or ():
            if ";" not in requirement:  # one with a marker belongs to an extra, or is conditional
                names.add(re.split(r"[^\w.-]", requirement)[0].lower())
    return {name: metadata.version(name) for name in sorted(names - _HOST_ONLY)}


def _code_files() -> Iterator[tuple[str, bytes]]:
    """Yields the path and content of each file of netloop and the installed protocols, and of their entry points."""
    entry_points = installed()
    for module in {point.module.partition(".")[0] for point in entry_points.values()} | {"netloop"}:
        yield from _module_files(module)
    version = metadata.version("netloop")
    yield "netloop.dist-info/METADATA", f"Metadata-Version: 2.1\nName: netloop\nVersion: {version}\n".encode()
    lines = [f"{name} = {point.value}\n" for name, point in entry_points.items()]
    yield "netloop.dist-info/entry_points.txt", "".join(["[netloop.protocols]\n", *lines]).encode()


def _module_files(module: str) -> Iterator[tuple[str, bytes]]:
    """Yields the files of a top-level module or package, wherever it is installed from."""
    spec = importlib.util.find_spec(module)
    assert spec
    assert spec.origin
    if not spec.submodule_search_locations:
        yield f"{module}.py", Path(spec.origin).read_bytes()
        return
    package = Path(spec.origin).parent
    for folder, _, names in os.walk(package, followlinks=True):  # in a checkout, the subpackages are links
        if Path(folder).name != "__pycache__":
            for name in names:
                file = Path(folder, name)
                yield f"{module}/{file.relative_to(package)}", file.read_bytes()


def _platform_of(api: docker.APIClient, base: str) -> _Platform:
    """Asks the base image's Python for its platform, in a short-lived container."""
    config = api.create_host_config(cap_drop=["ALL"], network_mode="none")
    container = api.create_container(
        base, ["-c", _PRINT_PLATFORM], entrypoint="python3", user="65534", host_config=config
    )
    try:
        api.start(container)
        api.wait(container)
        words = api.logs(container).decode().split()
    finally:
        api.remove_container(container, force=True)
    if len(words) != 4 or (int(words[0]), int(words[1])) < (3, 11):
        raise RunError(f"{base} needs python3 3.11 or later, on glibc. Set {BASE_VARIABLE} to an image that has it.")
    major, minor, machine, glibc = words
    return _Platform((int(major), int(minor)), machine, int(glibc.split(".")[1]))


def _pip_command(requirements: dict[str, str], platform: _Platform, target: Path) -> list[str]:
    major, minor = platform.python
    tags = [f"manylinux_2_{glibc_minor}_{platform.machine}" for glibc_minor in range(platform.glibc_minor, 16, -1)]
    tags.append(f"manylinux2014_{platform.machine}")
    command = [sys.executable, "-m", "pip", "install", "--target", str(target), "--only-binary=:all:", "--no-compile"]
    command += [f"--python-version={major}.{minor}", *(f"--platform={tag}" for tag in tags), "--no-warn-conflicts"]
    for name, version in requirements.items():
        if platform.python == sys.version_info[:2]:
            command.append(f"{name}=={version}")
        else:  # the host's version may have no wheel for another Python, so only its major version is required
            command.append(f"{name}=={version.split('.')[0]}.*")
    return command


def _install_wheels(
    requirements: dict[str, str], platform: _Platform, target: Path, note: Note, stopped: Stopped
) -> None:
    """Installs the libraries for the image's platform into `target`, with the host's pip."""
    command = _pip_command(requirements, platform, target)
    note("  fetching wheels")
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True) as pip,
    ):
        while pip.poll() is None:
            time.sleep(0.1)
            if stopped():
                pip.kill()
        if pip.returncode and not stopped():
            log.seek(0)
            errors = [line for line in log.read().decode(errors="replace").splitlines() if "ERROR" in line]
            cause = errors[-1] if errors else "no reason"
            raise RunError(f"pip could not fetch the image's wheels ({cause}). Check its index, or set PIP_FIND_LINKS.")


def _build(api: docker.APIClient, context: Path, dockerfile: str, tag: str, note: Note, stopped: Stopped) -> None:
    if stopped():
        return
    (context / "Dockerfile").write_text(dockerfile)
    for path in context.rglob("*"):  # nodes must be able to read every file, whatever the host's umask
        path.chmod(0o755)
    last_output = ""
    for message in api.build(str(context), tag=tag, rm=True, forcerm=True, decode=True):
        if "error" in message:
            raise RunError(f"the image could not be built: {message['error'].strip()}. Its last output: {last_output}")
        line = message.get("stream", "").strip()
        if line.startswith("Step"):
            note(f"  {line[:70]}")
        elif line and not line.startswith(("--->", "Removing")):
            last_output = line
        if stopped():
            return
