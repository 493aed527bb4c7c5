"""The `docker` placement: workers and their broker as containers on a network of the run's own."""

import asyncio
import io
import secrets
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Self
from urllib.parse import urlsplit

from netloop.deploy import run_index
from netloop.deploy.broker.local import free_port
from netloop.deploy.cluster.placement import assign
from netloop.deploy.containers import engine, spec
from netloop.deploy.containers.image import ensure_image
from netloop.deploy.run_context import RunContext
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.topologies.errors import InputError, RunError

_LOOK_WALL_S = 0.5
_JOIN_WALL_S = 10
_BROKER = -1  # its place among the workers


class Containers:
    """Calls to the engine are slow, so a thread makes them while the coordinator goes on giving orders."""

    kind = "mosquitto"

    def __init__(self, context: RunContext) -> None:
        self._context, self._api, self._name = context, engine.connect(), f"netloop-{context.run_id}"
        given = context.plan.broker if isinstance(context.plan.broker, BrokerAddress) else None
        if not given and not (urlsplit(self._api.base_url).hostname or "").startswith(("localhost", "127.", "::1")):
            raise InputError("this engine is on another host. Give a --broker that both can reach.", "DOCKER_HOST")
        self.address = given or BrokerAddress("127.0.0.1", 0, user="netloop", password=secrets.token_hex(16))
        self.password_file = run_index.home() / context.run_id / "password"
        self._own_broker = not given
        # A container reaches the host's loopback only from the host's own network.
        self._network = "host" if given and given.on_loopback else self._name
        self._labels = {engine.RUN_LABEL: context.run_id, engine.OWNER_LABEL: run_index.owner()}
        self._placed = assign(context.plan.scenario.network.nodes, context.plan.workers)
        self._ids: dict[int, str] = {}
        self._dead: list[int] = []
        self._failure: RunError | None = None
        self._reviving, self._ending = threading.Event(), threading.Event()
        self._minder = threading.Thread(target=self._mind)

    async def __aenter__(self) -> Self:
        try:
            await asyncio.to_thread(self._prepare)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    def start_workers(self) -> Self:
        self._minder.start()
        return self

    def dead_workers(self) -> list[int]:
        if failure := self._failure:
            self._failure = None
            raise failure
        return self._dead

    def restart_dead_workers(self) -> None:
        self._reviving.set()

    async def __aexit__(self, *exception: object) -> None:
        self._ending.set()
        await asyncio.to_thread(self._remove)

    def _remove(self) -> None:
        if self._minder.is_alive():
            self._minder.join()
        for place in self._ids:
            self._copy_log(place)
        try:
            engine.remove(self._api, self._context.run_id.__eq__)
        except RunError as error:
            self._context.note(f"{error}. `netloop clean` removes what is left.")
        self._api.close()
        self.password_file.unlink(missing_ok=True)
        with suppress(OSError):  # it is empty if the run was never listed
            self.password_file.parent.rmdir()

    def _prepare(self) -> None:
        context = self._context
        self._image = ensure_image(self._api, context.note, context.progress.stop.is_set)
        if context.progress.stop.is_set():
            return
        self._files = spec.files(context.plan.scenario, self.address)
        with engine.doing("start the broker"):
            if self._network != "host":
                self._api.create_network(self._name, labels=self._labels)
            if self._own_broker:
                self.address = BrokerAddress("127.0.0.1", free_port(), user="netloop", password=self.address.password)
                self.password_file.parent.mkdir(0o700, exist_ok=True)
                self.password_file.touch(0o600)
                self.password_file.write_text(str(self.address.password))
                self._create(_BROKER)
                for _ in range(200):
                    if b"running" in self._api.logs(self._ids[_BROKER]) or context.progress.stop.wait(0.05):
                        break

    def _create(self, place: int) -> None:
        if self._ending.is_set():
            return
        api, run, broker = self._api, self._context.run_id, place == _BROKER
        url, role = spec.OWN_BROKER if self._own_broker else self.address.url, "broker" if broker else f"node-{place}"
        nodes = ", ".join(node for node, worker in self._placed.items() if worker == place)
        endpoint: Any = {self._name: api.create_endpoint_config(aliases=[role])}
        created = api.create_container(
            self._image,
            spec.broker_command(run) if broker else spec.node_command(run, place, url, _JOIN_WALL_S),
            name=f"{self._name}-{role}",
            hostname=None if self._network == "host" else role,
            user=spec.NOBODY,
            environment=spec.environment(self._files),
            labels=self._labels | {engine.ROLE_LABEL: "broker" if broker else "node", "netloop.nodes": nodes[:1000]},
            ports=[1883] if broker else None,
            networking_config=None if self._network == "host" else api.create_networking_config(endpoint),
            host_config=api.create_host_config(
                network_mode=self._network,
                cap_drop=["ALL"],
                security_opt=["no-new-privileges"],
                port_bindings={1883: ("127.0.0.1", self.address.port)} if broker else None,
            ),
        )
        api.put_archive(created["Id"], "/", _archive(self._files))
        api.start(created["Id"])
        self._ids[place] = created["Id"]

    def _mind(self) -> None:
        self._context.note(f"starting {self._context.plan.workers} containers")
        try:
            with engine.doing("start a node"), ThreadPoolExecutor(engine.AT_ONCE) as pool:
                list(pool.map(self._create, range(self._context.plan.workers)))
        except RunError as error:
            self._failure = error
        while not self._ending.wait(_LOOK_WALL_S):
            with suppress(*engine.Failure):  # the coordinator gives up on a worker that stays silent
                self._look()

    def _look(self) -> None:
        found = self._api.containers(all=True, filters={"label": f"{engine.RUN_LABEL}={self._context.run_id}"})
        states = {container["Id"]: container["State"] for container in found}
        ended = [place for place, id in self._ids.items() if states.get(id) not in ("running", "paused", "restarting")]
        self._dead = [place for place in ended if place != _BROKER]
        for place in ended:
            if self._reviving.is_set() or place == _BROKER:
                if self._ids[place] in states:
                    self._api.start(self._ids[place])
                else:
                    self._create(place)
        self._reviving.clear()  # the coordinator sets it again for as long as the run goes on

    def _copy_log(self, place: int) -> None:
        with suppress(*engine.Failure), self._context.folder.log.open("ab") as log:
            log.write(self._api.logs(self._ids[place], tail=1000))


def _archive(files: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(f"{spec.FILES[1:]}/{name}")
            member.size, member.mode, member.uid = len(content), 0o400, int(spec.NOBODY.partition(":")[0])
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()
