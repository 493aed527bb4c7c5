"""Builds the image of the `docker` runtime from the installed package.

There are two images. The first adds the libraries to a base image, and the second adds netloop's code to the first.
Each is tagged with a hash of all that goes into it, so it is rebuilt only when that changes. This machine's pip fetches
the wheels, so its index and certificates apply.

A third image, for real hosts that name none, adds network tools to the base image. It has nothing of netloop's.
"""

import hashlib
import importlib.util
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path

import docker
from docker.errors import DockerException, NotFound

from netloop.agents.registry import installed
from netloop.deploy.containers import engine, wheels
from netloop.deploy.temporary_folder import temporary_folder
from netloop.topologies.errors import RunError

BASE_VARIABLE = "NETLOOP_BASE_IMAGE"

_PRINT_PLATFORM = "import platform, sys; print(*sys.version_info[:3], platform.machine(), platform.libc_ver()[1])"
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
RUN python3 -m compileall -q -j0 /opt/code && python3 -m netloop.deploy.containers.precompile \\
    && chmod -R a+rwX /var/cache/netloop
USER 65534:65534
LABEL netloop.image=code
"""
# A copy of ping loses the file capability NET_RAW, with which a container that lacks it could not execute ping.
_HOST_DOCKERFILE = """\
FROM {base}
RUN (hash ping traceroute iperf3 curl ip || (apt-get update && DEBIAN_FRONTEND=noninteractive \\
    apt-get install -y --no-install-recommends iputils-ping traceroute iperf3 curl iproute2)) \\
    && cp "$(command -v ping)" /tmp/ping && mv /tmp/ping "$(command -v ping)"
LABEL netloop.image=host
"""

Note = Callable[[str], None]  # shows a line of progress to the user
Stopped = Callable[[], bool]  # whether the user has asked to stop


def ensure_image(api: docker.APIClient, note: Note, stopped: Stopped = lambda: False) -> str:
    """Returns the tag of the image, and builds it first if the engine lacks it. Raises RunError if that fails.

    Once `stopped` returns true, this returns early, and the image may not exist.
    """
    base = _base_name()
    libraries = wheels.libraries_of(point.dist for point in installed().values() if point.dist)
    code_files = dict(sorted(_code_files()))
    with engine.trying_to("build the image"):
        libraries_tag = _tag("netloop-libraries", _base_id(api, base, note), _LIBRARIES_DOCKERFILE, str(libraries))
        image_tag = _tag("netloop", libraries_tag, _CODE_DOCKERFILE, str(code_files))
        with temporary_folder() as context:
            if not (api.images(image_tag) or api.images(libraries_tag)):
                note(f"building the image on {base}, which takes a few minutes the first time")
                note("  fetching wheels")
                wheels.install(libraries, _platform_of(api, base), context / "libraries", stopped)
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


def ensure_host_image(api: docker.APIClient, note: Note, stopped: Stopped = lambda: False) -> str:
    """Returns the tag of the default image of real hosts. It builds, raises and stops as `ensure_image` does."""
    base = _base_name()
    with engine.trying_to("build the hosts' image"):
        tag = _tag("netloop-host", _base_id(api, base, note), _HOST_DOCKERFILE)
        if not api.images(tag):
            note(f"building the hosts' image on {base}")
            with temporary_folder() as context:
                _build(api, context, _HOST_DOCKERFILE.format(base=base), tag, note, stopped)
    return tag


def pull_if_missing(api: docker.APIClient, image: str, note: Note, stopped: Stopped = lambda: False) -> None:
    """Pulls an image unless the engine has it. Raises one of `engine.ERRORS` if that fails."""
    try:
        _image_id(api, image)
    except NotFound:
        note(f"pulling {image}")
        for message in api.pull(image, stream=True, decode=True):
            if "errorDetail" in message:
                raise DockerException(message["errorDetail"].get("message", "no reason")) from None
            if stopped():
                return


def _image_id(api: docker.APIClient, image: str) -> str:
    inspect: Callable[[str], dict[str, str]] = api.inspect_image  # the SDK's stubs leave it untyped
    return inspect(image)["Id"]


def _base_name() -> str:
    return os.environ.get(BASE_VARIABLE) or f"python:{sys.version_info.major}.{sys.version_info.minor}-slim"


def _tag(name: str, *inputs: str) -> str:
    return f"{name}:{hashlib.sha256(str(inputs).encode()).hexdigest()[:12]}"


def _base_id(api: docker.APIClient, base: str, note: Note) -> str:
    """Returns the id of the base image, and pulls it first if the engine lacks it."""
    try:
        pull_if_missing(api, base, note)
        return _image_id(api, base)
    except engine.ERRORS as error:
        raise RunError(
            f"Docker does not have the base image {base}, and could not pull it: {engine.cause_of(error).rstrip('.')}. "
            f"{BASE_VARIABLE} can name another image with Python 3.11 or later. With no registry, "
            "scripts/make-base-image in netloop's repository makes one."
        ) from None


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
        is_manual = module == "netloop" and Path(folder).is_relative_to(package / "docs")
        if Path(folder).name != "__pycache__" and not is_manual:  # an edit of the manual needs no new image
            for name in names:
                file = Path(folder, name)
                yield f"{module}/{file.relative_to(package)}", file.read_bytes()


def _platform_of(api: docker.APIClient, base: str) -> wheels.Platform:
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
    if len(words) != 5 or (int(words[0]), int(words[1])) < (3, 11):
        raise RunError(f"{base} needs python3 3.11 or later, on glibc. Set {BASE_VARIABLE} to an image that has it.")
    major, minor, micro, machine, glibc = words
    return wheels.Platform((int(major), int(minor), int(micro)), machine, int(glibc.split(".")[1]))


def _build(api: docker.APIClient, context: Path, dockerfile: str, tag: str, note: Note, stopped: Stopped) -> None:
    if stopped():
        return
    (context / "Dockerfile").write_text(dockerfile)
    for path in context.rglob("*"):  # nodes must be able to read every file, whatever the user's umask
        path.chmod(0o755)
    last_output = ""
    for message in api.build(str(context), tag=tag, rm=True, forcerm=True, decode=True):
        if "errorDetail" in message:
            cause = message["errorDetail"].get("message", "no reason").strip()
            raise RunError(f"the image could not be built: {cause}. Its last output: {last_output}")
        line = message.get("stream", "").strip()
        if line.startswith("Step"):
            note(f"  {line[:70]}")
        elif line and not line.startswith(("--->", "Removing")):
            last_output = line
        if stopped():
            return
