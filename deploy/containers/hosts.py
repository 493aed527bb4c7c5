"""The containers of a run's real hosts.

A host's container only idles, because its image need have nothing but a shell. A second container, of netloop's image,
joins its network namespace, makes its TUN device, sends that to the launcher, and is removed.
"""

import os
import platform
import shutil
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import docker
from docker.errors import APIError
from docker.types import Mount

from netloop.deploy.containers import engine, spec
from netloop.deploy.containers.image import ensure_host_image, pull_if_missing
from netloop.deploy.hosts.socket_folder import socket_folder
from netloop.deploy.hosts.started_host import StartedHost
from netloop.deploy.run_context import RunContext
from netloop.topologies.addresses import host_address, hosts_file
from netloop.topologies.errors import InputError, RunError, quoted

_IDLE = ["sh", "-c", "read -r line"]  # its input stays open, and nothing is written to it
_PRIVILEGES: dict[str, Any] = {"cap_drop": ["ALL"], "cap_add": ["NET_ADMIN"], "security_opt": ["no-new-privileges"]}
# These apply only to the container's own network namespace.
_SYSCTLS = {
    "net.ipv4.ping_group_range": "0 65535",  # so that ping needs no NET_RAW; a rootless engine maps no higher groups
    "net.ipv4.ip_unprivileged_port_start": "0",  # so that port 80 needs no NET_BIND_SERVICE
}


class HostContainers:
    """Starts the containers of a run's hosts. They carry `labels`, by which the caller removes them."""

    def __init__(self, api: docker.APIClient, context: RunContext, labels: dict[str, str]) -> None:
        """Raises RunError if this engine or this machine cannot run hosts."""
        self._api = api
        self._context = context
        self._labels = labels | {engine.ROLE_LABEL: "host"}
        self._scenario = context.plan.scenario
        with engine.trying_to("describe itself"):
            _require_this_machine(api)
            components = api.version().get("Components", ())
        self._has_init = any(component["Name"] == "docker-init" for component in components)
        self._docker_command = _docker_command()
        self._watched: dict[str, str] = {}  # the names of the hosts that have not ended, by their containers' ids
        self._resources = ExitStack()

    def start(self, netloop_image: str) -> list[StartedHost]:
        """Returns the hosts in the scenario's order, but perhaps not all of them if the user stops the run.

        Raises InputError if a host's `image` cannot be used, and RunError for any other failure.
        """
        stopped = self._context.progress.stop.is_set
        images = [self._image_of(number) for number in range(len(self._scenario.hosts)) if not stopped()]
        self._context.note("starting the hosts' containers")
        folder = self._resources.enter_context(socket_folder())
        names_file = folder / "hosts"
        names_file.write_text(hosts_file(self._scenario))
        names_file.chmod(0o644)

        def start_host(number: int) -> StartedHost | None:
            if stopped():
                return None
            name = self._scenario.hosts[number].name
            with engine.trying_to(f"start the host {quoted(name)}"):
                container_id = self._create_container(number, images[number], names_file)
                self._start_container(number, container_id)
                device = self._make_device(number, container_id, netloop_image, folder / str(number))
            self._watched[container_id] = name
            enter = sys.executable, "-P", "-m", "netloop.deploy.runtimes.docker_exec_main", *self._docker_command
            return StartedHost(name, device, (*enter, container_id, "pipes"), (*enter, container_id, "terminal"))

        with ThreadPoolExecutor(engine.MAX_PARALLEL_CALLS) as pool:
            return [host for host in pool.map(start_host, range(len(images))) if host]

    def warn_of_ended(self, alive_ids: set[str]) -> None:
        """Warns, once, of each host whose container is not among these."""
        for container_id in self._watched.keys() - alive_ids:
            name = self._watched.pop(container_id)
            self._context.warn(
                f"the container of the host {quoted(name)} has ended, and its programs with it. It is not restarted."
            )

    def close(self) -> None:
        """Closes the launcher's descriptors of the devices, and removes the files that the containers mount."""
        self._resources.close()

    def _image_of(self, number: int) -> str:
        """Returns the name of a host's image, which it first builds or pulls if the engine lacks it."""
        note, stopped = self._context.note, self._context.progress.stop.is_set
        image = self._scenario.hosts[number].image
        if image is None:
            return ensure_host_image(self._api, note, stopped)
        try:
            pull_if_missing(self._api, image, note, stopped)
        except engine.ERRORS as error:
            raise InputError(
                f"Docker does not have {quoted(image)}, and could not pull it: {engine.cause_of(error).rstrip('.')}. "
                "Correct the name, or build or pull the image first.",
                f"hosts[{number}].image",
            ) from None
        return image

    def _create_container(self, number: int, image: str, names_file: Path) -> str:
        name = self._scenario.hosts[number].name
        created = self._api.create_container(
            image,
            entrypoint=_IDLE,  # which also discards the image's CMD
            stdin_open=True,
            detach=True,
            name=f"netloop-{self._context.run_id}-host-{name}",
            hostname=name,
            labels=self._labels,
            healthcheck={"test": ["NONE"]},
            use_config_proxy=False,  # a host could not reach the user's proxy
            host_config=self._api.create_host_config(
                network_mode="none",
                dns=["127.0.0.1"],  # so that an unknown name fails at once, whatever name server this machine has
                mounts=[Mount("/etc/hosts", str(names_file), "bind", read_only=True)],
                sysctls=_SYSCTLS,
                init=self._has_init,
                **_PRIVILEGES,
            ),
        )
        return str(created["Id"])

    def _start_container(self, number: int, container_id: str) -> None:
        """Starts a host's container, and makes sure that a shell runs in it if its image is the user's."""
        image = self._scenario.hosts[number].image
        if image is None:
            self._api.start(container_id)
            return
        place = f"hosts[{number}].image"
        try:
            self._api.start(container_id)
        except APIError as error:
            raise InputError(f"a container of {quoted(image)} cannot start: {engine.cause_of(error)}", place) from None
        if not self._runs_a_shell(container_id):
            raise InputError(
                f"`sh` does not run in {quoted(image)}, and a host needs it. "
                "Use an image that has a shell, and is for this machine's processor.",
                place,
            )

    def _runs_a_shell(self, container_id: str) -> bool:
        try:
            execution = self._api.exec_create(container_id, ["sh", "-c", ":"])["Id"]
            self._api.exec_start(execution)
            return bool(self._api.exec_inspect(execution)["ExitCode"] == 0)
        except APIError:  # the container has already ended
            return False

    def _make_device(self, number: int, host_id: str, netloop_image: str, folder: Path) -> int:
        """Makes the TUN device in a host's network namespace, and returns the launcher's descriptor of it."""
        api = self._api
        folder.mkdir()
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as receiver:
            receiver.bind(str(folder / "socket"))
            receiver.setblocking(False)
            # The container is another user. The folder above this one keeps the machine's other users out.
            folder.chmod(0o755)
            (folder / "socket").chmod(0o666)
            mtu_bytes = round(self._scenario.traffic.packet_size_bytes)
            arguments = [f"{spec.SOCKET_FOLDER}/socket", str(host_address(number)), str(mtu_bytes)]
            helper = api.create_container(
                netloop_image,
                ["python3", "-m", "netloop.deploy.containers.device_main", *arguments],
                user="0:0",  # only root keeps a container's capabilities
                labels=self._labels,
                host_config=api.create_host_config(
                    network_mode=f"container:{host_id}",
                    devices=["/dev/net/tun:/dev/net/tun:rw"],
                    mounts=[Mount(spec.SOCKET_FOLDER, str(folder), "bind", read_only=True)],
                    **_PRIVILEGES,
                ),
            )
            api.start(helper)
            if api.wait(helper)["StatusCode"] != 0:
                last_line = api.logs(helper, tail=1).decode(errors="replace").strip()
                raise RunError(f"a host's container could not make its TUN device: {last_line}")
            _, (device,), _, _ = socket.recv_fds(receiver, 1, 1)
        self._resources.callback(os.close, device)
        os.set_inheritable(device, False)
        api.remove_container(helper, v=True)
        return device


def _require_this_machine(api: docker.APIClient) -> None:
    """Raises RunError if the engine has another kernel than the launcher, as a descriptor cannot pass between two."""
    info = api.info()
    if info["KernelVersion"] != platform.release() or info["OperatingSystem"] == "Docker Desktop":
        raise RunError(
            "real hosts need a Docker Engine on this machine's own kernel, to hand their devices to netloop. This one "
            "is on another machine, or in a virtual machine as Docker Desktop's is. "
            "Run netloop where the engine runs, or use --runtime processes."
        )


def _docker_command() -> tuple[str, str]:
    """Returns the path of the `docker` program, and the engine's address, as its current context may name another."""
    program = shutil.which("docker")
    if not program:
        raise RunError(
            "the `docker` command is not on the PATH, and netloop starts the programs of real hosts with it. "
            "Install Docker's command-line client, or use --runtime processes."
        )
    return program, os.environ.get("DOCKER_HOST") or "unix:///var/run/docker.sock"
