"""Assembles a real-time run from a broker, a coordinator and workers, and takes it apart again however it ends."""

import asyncio
import shlex
import sys
from contextlib import AsyncExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from netloop.analysis.summary import RunStatus
from netloop.deploy.broker.local import LocalBroker
from netloop.deploy.cluster.coordinator import Coordinator
from netloop.deploy.cluster.placement import Placement
from netloop.deploy.reaper import Reaper
from netloop.deploy.run_context import RunContext
from netloop.deploy.runtimes.processes import Processes, raise_open_file_limit
from netloop.deploy.runtimes.real_hosts import RealHosts
from netloop.emulator.bus.broker_address import BrokerAddress

if TYPE_CHECKING:
    from netloop.deploy.containers.placement import Containers

_BROKER_START_WALL_S = 30.0  # the wait for a broker that may be starting at the same time as the launcher


class _ExternalWorkers:
    """The placement of workers that somebody else starts and restarts."""

    def dead_workers(self) -> list[int]:
        return []

    def restart_dead_workers(self) -> None:
        pass


async def run_realtime(context: RunContext) -> RunStatus:
    """Carries out a run in the `processes` or `docker` runtime, and returns its final status.

    Raises RunError or InputError if the run could not start.
    """
    plan = context.plan
    if workers_note := plan.workers_note:
        context.note(workers_note)
    for warning in plan.option_warnings:
        context.warn(warning)
    raise_open_file_limit(plan.workers + 2 * len(plan.scenario.hosts))  # a host takes about twice a worker's
    async with AsyncExitStack() as stack:
        containers = None
        if plan.runtime == "docker" and not plan.external:
            from netloop.deploy.containers.placement import Containers  # the docker SDK is slow to load

            kill = [sys.executable, "-P", "-m", "netloop.deploy.runtimes.kill_containers_main", context.run_id]
            reaper = Reaper([*kill, "--remove"] if plan.scenario.hosts else kill)
            stack.callback(reaper.dismiss)
            containers = await stack.enter_async_context(Containers(context))
            if context.progress.stop.is_set():
                return context.initial_status

        real_hosts = None
        if plan.scenario.hosts:
            real_hosts = stack.enter_context(RealHosts(context, containers.hosts if containers else None))

        broker, description = await _provide_broker(context, containers, stack)
        broker_in_container = containers is not None and not isinstance(plan.broker, BrokerAddress)
        patience_s = _BROKER_START_WALL_S if plan.external or broker_in_container else 0.0
        coordinator = Coordinator(context, broker, patience_s)
        connection_task = await coordinator.connect()
        stack.push_async_callback(asyncio.wait, [connection_task])
        stack.callback(connection_task.cancel)
        context.note(f"{description}, topics netloop/{context.run_id}/#")

        hosts_socket = real_hosts.socket if real_hosts else None
        run_status = await coordinator.supervise(_start_workers(context, broker, containers, hosts_socket, stack))
        return real_hosts.added_to(run_status) if real_hosts else run_status


async def _provide_broker(
    context: RunContext, containers: "Containers | None", stack: AsyncExitStack
) -> tuple[BrokerAddress, str]:
    """Returns the broker's address, and a description for the user. It starts a broker if there is none yet."""
    choice = context.plan.broker
    if isinstance(choice, BrokerAddress):
        return choice, f"broker {choice.url}"
    started: Containers | LocalBroker
    if containers:
        started = containers
    else:
        started = await stack.enter_async_context(LocalBroker(choice, context.log))
    return started.address, f"{started.kind} broker {started.address.url}, password in {started.password_file}"


def _start_workers(
    context: RunContext,
    broker: BrokerAddress,
    containers: "Containers | None",
    hosts_socket: Path | None,
    stack: AsyncExitStack,
) -> Placement:
    """Starts the workers, or tells the user how to start them if they are external."""
    plan = context.plan
    if plan.external:
        command = ["netloop", "node", str(context.folder.path), "--broker", broker.url, "--run", context.run_id]
        context.note(f"waiting for {plan.workers} of: {shlex.join(command)}")
        return _ExternalWorkers()
    if containers:
        containers.start_workers(hosts_socket)
        return containers
    return stack.enter_context(
        Processes(context.folder, context.run_id, plan.workers, broker, context.note_compiling, hosts_socket)
    )
