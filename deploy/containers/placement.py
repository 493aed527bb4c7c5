"""The placement of the `docker` runtime: workers and their broker as containers, on a network made for the run."""

import asyncio
import io
import secrets
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from docker.errors import APIError
from docker.types import Mount, Ulimit

from netloop.deploy import run_index
from netloop.deploy.broker.local import free_port
from netloop.deploy.containers import engine, spec
from netloop.deploy.containers.hosts import HostContainers
from netloop.deploy.containers.image import ensure_image
from netloop.deploy.hosts.descriptors import SOCKET_VARIABLE
from netloop.deploy.hosts.started_host import StartedHost
from netloop.deploy.run_context import RunContext
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.topologies.errors import InputError, RunError

_POLL_WALL_S = 0.5
_JOIN_WALL_S = 10  # how long a node waits for the launcher
_BROKER_SLOT = -1  # the broker's container is kept with the workers', under this number


class Containers:
    """A run's containers. Entering the context starts the real hosts and the broker, and leaving it removes all.

    Calls to the engine are slow, so a watchdog thread starts and restarts the workers while the coordinator goes on.
    `kind`, `address` and `password_file` describe the broker, as they do for a LocalBroker. `hosts` are the real hosts,
    in the scenario's order.
    """

    kind = "mosquitto"

    def __init__(self, context: RunContext) -> None:
        self._context = context
        self._api = engine.connect()
        self._name = f"netloop-{context.run_id}"
        self._labels = {engine.RUN_LABEL: context.run_id, engine.OWNER_LABEL: run_index.owner_id()}
        self.hosts: list[StartedHost] = []
        self._host_containers = None
        if context.plan.scenario.hosts:
            self._host_containers = HostContainers(self._api, context, self._labels)
        users_broker = context.plan.broker if isinstance(context.plan.broker, BrokerAddress) else None
        engine_host = urlsplit(self._api.base_url).hostname or ""
        if not users_broker and not engine_host.startswith(("localhost", "127.", "::1")):
            raise InputError("this engine is on another machine. Give a --broker that both can reach.", "DOCKER_HOST")
        self.address = users_broker or BrokerAddress("127.0.0.1", 0, user="netloop", password=secrets.token_hex(16))
        self.password_file = run_index.index_folder() / context.run_id / "password"
        self._starts_broker = not users_broker
        # A container can reach this machine's loopback only from Docker's network `host`.
        self._on_host_network = bool(users_broker and users_broker.on_loopback)
        self._worker_of = context.plan.worker_of
        self._container_ids: dict[int, str] = {}  # by slot
        self._hosts_socket: Path | None = None
        self._may_allow_priority = True  # until the engine refuses to raise RLIMIT_RTPRIO
        self._dead_workers: list[int] = []
        self._start_error: RunError | None = None
        self._restart_wanted = threading.Event()
        self._closing = threading.Event()
        self._watchdog = threading.Thread(target=self._start_and_watch_workers)

    async def __aenter__(self) -> Self:
        try:
            await asyncio.to_thread(self._prepare)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    def start_workers(self, hosts_socket: Path | None = None) -> None:
        """Begins to start the workers' containers, and returns at once.

        `hosts_socket` is where the launcher offers the devices of the real hosts, if there are any.
        """
        self._hosts_socket = hosts_socket
        self._watchdog.start()

    def dead_workers(self) -> list[int]:
        """Returns the workers that had ended at the last poll. Raises RunError, once, if they could not be started."""
        if error := self._start_error:
            self._start_error = None
            raise error
        return self._dead_workers

    def restart_dead_workers(self) -> None:
        """Asks the watchdog thread to restart the dead workers at its next poll."""
        self._restart_wanted.set()

    async def __aexit__(self, *exception: object) -> None:
        self._closing.set()
        await asyncio.to_thread(self._remove_all)

    def _prepare(self) -> None:
        context = self._context
        self._image = ensure_image(self._api, context.note, context.progress.stop.is_set)
        if self._host_containers:  # before the broker, which does not wait long for the run to begin
            self.hosts = self._host_containers.start(self._image)
        if context.progress.stop.is_set():
            return
        self._files = spec.container_files(context.plan.scenario, self.address)
        with engine.trying_to("start the broker"):
            if not self._on_host_network:
                self._api.create_network(self._name, labels=self._labels)
            if self._starts_broker:
                self._start_broker()

    def _start_broker(self) -> None:
        """Starts the broker's container, and waits about ten seconds at most for Mosquitto to say that it runs."""
        self.address = replace(self.address, port=free_port())
        self.password_file.parent.mkdir(0o700, exist_ok=True)
        self.password_file.touch(0o600)
        self.password_file.write_text(str(self.address.password))
        self._create(_BROKER_SLOT)
        for _ in range(200):
            if b"running" in self._api.logs(self._container_ids[_BROKER_SLOT]):
                return
            if self._context.progress.stop.wait(0.05):
                return

    def _create(self, slot: int) -> None:
        """Creates and starts the container of a worker or of the broker."""
        if self._closing.is_set():
            return
        api, run_id = self._api, self._context.run_id
        port_bindings: dict[int | str, tuple[str, int]] = {}
        environment = spec.environment(self._files)
        mounts = []
        ulimits = []
        if slot == _BROKER_SLOT:
            role = hostname = "broker"
            command = spec.broker_command(run_id)
            port_bindings[spec.BROKER_PORT] = ("127.0.0.1", self.address.port)
        else:
            role = "node"
            hostname = f"node-{slot}"
            broker_url = spec.BROKER_CONTAINER_URL if self._starts_broker else self.address.url
            command = spec.node_command(run_id, slot, broker_url, _JOIN_WALL_S)
            if self._hosts_socket:
                mounts.append(Mount(spec.SOCKET_FOLDER, str(self._hosts_socket.parent), "bind", read_only=True))
                environment[SOCKET_VARIABLE] = f"{spec.SOCKET_FOLDER}/{self._hosts_socket.name}"
                if self._may_allow_priority:  # the forwarder's thread can then take the lowest real-time priority
                    ulimits.append(Ulimit(name="rtprio", soft=1, hard=1))
        nodes = ", ".join(node for node, worker in self._worker_of.items() if worker == slot)
        endpoints: Any = {self._name: api.create_endpoint_config(aliases=[hostname])}
        created = api.create_container(
            self._image,
            command,
            name=f"{self._name}-{hostname}",
            hostname=None if self._on_host_network else hostname,
            user=spec.NOBODY,
            environment=environment,
            labels=self._labels | {engine.ROLE_LABEL: role, "netloop.nodes": nodes[:1000]},
            ports=[spec.BROKER_PORT] if port_bindings else None,
            networking_config=None if self._on_host_network else api.create_networking_config(endpoints),
            host_config=api.create_host_config(
                network_mode="host" if self._on_host_network else self._name,
                cap_drop=["ALL"],
                security_opt=["no-new-privileges"],
                port_bindings=port_bindings or None,
                mounts=mounts,
                ulimits=ulimits,
            ),
        )
        api.put_archive(created["Id"], "/", _tar_archive(self._files))
        try:
            api.start(created["Id"])
        except APIError as error:
            if not (ulimits and "rlimit" in engine.cause_of(error).lower()):
                raise
            # An engine cannot raise a limit if it is rootless, or is itself confined.
            self._context.log.info("Docker cannot allow the worker real-time priority, so it starts without")
            self._may_allow_priority = False
            api.remove_container(created["Id"], force=True)
            self._create(slot)
        else:
            self._container_ids[slot] = created["Id"]

    def _start_and_watch_workers(self) -> None:
        workers = self._context.plan.workers
        self._context.note(f"starting {workers} containers" if workers > 1 else "starting the container")
        try:
            with engine.trying_to("start a node"), ThreadPoolExecutor(engine.MAX_PARALLEL_CALLS) as pool:
                list(pool.map(self._create, range(workers)))
        except RunError as error:
            self._start_error = error
        while not self._closing.wait(_POLL_WALL_S):
            with suppress(*engine.ERRORS):  # if this keeps failing, the coordinator gives up on the silent worker
                self._poll()

    def _poll(self) -> None:
        """Finds the containers that have ended. It restarts the broker's, and the workers' if it has been asked to."""
        listed = self._api.containers(all=True, filters={"label": f"{engine.RUN_LABEL}={self._context.run_id}"})
        states = {container["Id"]: container["State"] for container in listed}
        alive_ids = {found for found, state in states.items() if state in ("running", "paused", "restarting")}
        if self._host_containers:
            self._host_containers.warn_of_ended(alive_ids)
        ended = [slot for slot, container_id in self._container_ids.items() if container_id not in alive_ids]
        self._dead_workers = [slot for slot in ended if slot != _BROKER_SLOT]
        for slot in ended:
            if self._restart_wanted.is_set() or slot == _BROKER_SLOT:
                if self._container_ids[slot] in states:
                    self._api.start(self._container_ids[slot])
                else:  # somebody has removed it
                    self._create(slot)
        self._restart_wanted.clear()  # the coordinator sets it again for as long as the run goes on

    def _remove_all(self) -> None:
        if self._watchdog.is_alive():
            self._watchdog.join()
        for container_id in self._container_ids.values():
            self._copy_log(container_id)
        try:
            engine.remove_runs(self._api, lambda run_id: run_id == self._context.run_id)
        except RunError as error:
            self._context.note(f"{error}. `netloop clean` removes what is left.")
        if self._host_containers:
            self._host_containers.close()
        self._api.close()
        self.password_file.unlink(missing_ok=True)
        with suppress(OSError):  # the folder is empty only if the run was never listed in the index
            self.password_file.parent.rmdir()

    def _copy_log(self, container_id: str) -> None:
        with suppress(*engine.ERRORS), self._context.folder.open_log() as log:
            log.write(self._api.logs(container_id, tail=1000))


def _tar_archive(files: dict[str, bytes]) -> bytes:
    """Returns an archive to unpack at a container's root. Only the container's user can read its files."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(f"{spec.FILES_FOLDER.removeprefix('/')}/{name}")
            member.size = len(content)
            member.mode = 0o400
            member.uid = spec.NOBODY_UID
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()
