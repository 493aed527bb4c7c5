"""Builds the image of the `docker` runtime from the installed package.

It is two images: the libraries on the base, and the code on those. Each is tagged with a hash of all that goes into it,
so it is rebuilt only when that changes. Wheels are fetched by the host's pip, with the host's index and certificates.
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

import docker
from docker.errors import NotFound

from netloop.agents.registry import installed
from netloop.deploy.containers import engine
from netloop.topologies.errors import RunError

BASE_VARIABLE = "NETLOOP_BASE_IMAGE"

_HOST_ONLY = {"netloop", "docker", "iotcore", "loky", "pandas", "pip", "plotly", "pyarrow", "topohub"}
_PLATFORM = "import platform, sys; print(*sys.version_info[:2], platform.machine(), platform.libc_ver()[1])"
_LIBRARIES = """\
FROM {base}
RUN [ -x /usr/sbin/mosquitto ] || (apt-get update && apt-get install -y --no-install-recommends mosquitto)
COPY libraries /opt/libraries
RUN python3 -m compileall -qq -j0 /opt/libraries || true
ENV PYTHONPATH=/opt/code:/opt/libraries PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 HOME=/tmp \\
    NUMBA_CACHE_DIR=/var/cache/netloop PATH=$PATH:/usr/sbin
LABEL netloop.image=libraries
"""
_CODE = """\
FROM {base}
COPY code /opt/code
RUN python3 -m compileall -q /opt/code && python3 -m netloop.deploy.containers.precompile \\
    && chmod -R a+rwX /var/cache/netloop
USER 65534:65534
LABEL netloop.image=code
"""

Say = Callable[[str], None]


def ensure_image(api: docker.APIClient, say: Say, stopped: Callable[[], bool] = lambda: False) -> str:
    """Gives its tag. If `stopped`, it returns early, and the image may not exist."""
    base = os.environ.get(BASE_VARIABLE) or f"python:{sys.version_info.major}.{sys.version_info.minor}-slim"
    requirements, code = _requirements(), dict(sorted(_code()))
    with engine.doing("build the image"):
        libraries = _tag("netloop-libraries", _base_id(api, base, say), _LIBRARIES, str(requirements))
        image = _tag("netloop", libraries, _CODE, str(code))
        with tempfile.TemporaryDirectory(prefix="netloop-image-") as context:
            if not (api.images(image) or api.images(libraries)):
                say(f"building the image on {base}, which takes a few minutes the first time")
                _fetch(requirements, _platform(api, base), Path(context, "libraries"), say, stopped)
                _build(api, Path(context), _LIBRARIES.format(base=base), libraries, say, stopped)
                shutil.rmtree(Path(context, "libraries"), ignore_errors=True)
            if not api.images(image):
                say("adding this version of netloop to the image")
                for name, content in code.items():
                    (file := Path(context, "code", name)).parent.mkdir(parents=True, exist_ok=True)
                    file.write_bytes(content)
                _build(api, Path(context), _CODE.format(base=libraries), image, say, stopped)
    return image


def _tag(name: str, *parts: str) -> str:
    return f"{name}:{hashlib.sha256(str(parts).encode()).hexdigest()[:12]}"


def _base_id(api: docker.APIClient, base: str, say: Say) -> str:
    inspect: Callable[[str], dict[str, str]] = api.inspect_image
    try:
        return inspect(base)["Id"]
    except NotFound:
        say(f"pulling {base}")
    try:
        api.pull(base)
        return inspect(base)["Id"]
    except engine.Failure:
        raise RunError(
            f"Docker does not have the base image {base}, and could not pull it. Set {BASE_VARIABLE} to an image with "
            "Python 3.11 or later. With no registry, scripts/make-base-image in netloop's repository makes one."
        ) from None


def _requirements() -> dict[str, str]:
    """What netloop and the installed protocols need, with the version that the host has."""
    distributions = {point.dist.name: point.dist for point in installed().values() if point.dist}
    lines = (line for dist in distributions.values() for line in dist.requires or () if ";" not in line)
    names = {re.split(r"[^\w.-]", line)[0].lower() for line in lines} - _HOST_ONLY
    return {name: metadata.version(name) for name in sorted(names)}


def _code() -> Iterator[tuple[str, bytes]]:
    """netloop and the packages of installed protocols, wherever they are installed from."""
    for module in {point.module.partition(".")[0] for point in installed().values()} | {"netloop"}:
        spec = importlib.util.find_spec(module)
        assert spec
        assert spec.origin
        if not spec.submodule_search_locations:
            yield f"{module}.py", Path(spec.origin).read_bytes()
            continue
        package = Path(spec.origin).parent
        for folder, _, names in os.walk(package, followlinks=True):  # in a checkout, the subpackages are links
            if Path(folder).name != "__pycache__":
                for file in (Path(folder, name) for name in names):
                    yield f"{module}/{file.relative_to(package)}", file.read_bytes()
    version, points = metadata.version("netloop"), (f"{name} = {point.value}\n" for name, point in installed().items())
    yield "netloop.dist-info/METADATA", f"Metadata-Version: 2.1\nName: netloop\nVersion: {version}\n".encode()
    yield "netloop.dist-info/entry_points.txt", "".join(["[netloop.protocols]\n", *points]).encode()


def _platform(api: docker.APIClient, base: str) -> list[str]:
    config = api.create_host_config(cap_drop=["ALL"], network_mode="none")
    container = api.create_container(base, ["-c", _PLATFORM], entrypoint="python3", user="65534", host_config=config)
    try:
        api.start(container)
        api.wait(container)
        words = api.logs(container).decode().split()
    finally:
        api.remove_container(container, force=True)
    if len(words) != 4 or (int(words[0]), int(words[1])) < (3, 11):
        raise RunError(f"{base} needs python3 3.11 or later, on glibc. Set {BASE_VARIABLE} to an image that has it.")
    return words


def _fetch(
    requirements: dict[str, str], platform: list[str], target: Path, say: Say, stopped: Callable[[], bool]
) -> None:
    major, minor, machine, libc = platform
    like_host = (int(major), int(minor)) == sys.version_info[:2]
    tags = [f"manylinux_2_{n}_{machine}" for n in range(int(libc.split(".")[1]), 16, -1)] + [f"manylinux2014_{machine}"]
    command = [sys.executable, "-m", "pip", "install", "--target", str(target), "--only-binary=:all:", "--no-compile"]
    command += [f"--python-version={major}.{minor}", *(f"--platform={tag}" for tag in tags), "--no-warn-conflicts"]
    # The host's versions may have no wheels for another Python, and then only the major version is kept.
    command += [
        f"{name}=={version if like_host else version.split('.')[0] + '.*'}" for name, version in requirements.items()
    ]
    say("  fetching wheels")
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
            said = [line for line in log.read().decode(errors="replace").splitlines() if "ERROR" in line] or [
                "no reason"
            ]
            raise RunError(
                f"pip could not fetch the image's wheels ({said[-1]}). Check its index, or set PIP_FIND_LINKS."
            )


def _build(api: docker.APIClient, context: Path, recipe: str, tag: str, say: Say, stopped: Callable[[], bool]) -> None:
    if stopped():
        return
    (context / "Dockerfile").write_text(recipe)
    for path in context.rglob("*"):  # whatever the umask, nodes must be able to read it
        path.chmod(0o755)
    last = ""
    for message in api.build(str(context), tag=tag, rm=True, forcerm=True, decode=True):
        if "error" in message:
            raise RunError(f"the image could not be built: {message['error'].strip()}. Its last words: {last}")
        if (line := message.get("stream", "").strip()).startswith("Step"):
            say(f"  {line[:70]}")
        elif line and not line.startswith(("--->", "Removing")):
            last = line
        if stopped():
            return
