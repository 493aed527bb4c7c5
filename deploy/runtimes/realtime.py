"""Assembles a real-time run: a broker, the workers and their coordinator."""

import asyncio
import shlex
from contextlib import AsyncExitStack

from netloop.analysis.summary import RunStatus
from netloop.deploy.broker.local import LocalBroker
from netloop.deploy.cluster.coordinator import Coordinator
from netloop.deploy.cluster.placement import Placement
from netloop.deploy.run_context import RunContext
from netloop.deploy.runtimes.processes import Processes, allow_open_files
from netloop.emulator.bus.broker_address import BrokerAddress

_BROKER_START_WALL_S = 30.0  # of one that is being started beside the launcher


class _Elsewhere:
    """Workers that somebody else starts, and starts again."""

    def dead_workers(self) -> list[int]:
        return []

    def restart_dead_workers(self) -> None:
        pass


async def run_realtime(context: RunContext) -> RunStatus:
    plan, containers = context.plan, None
    allow_open_files(plan.workers)
    async with AsyncExitStack() as stack:
        if plan.runtime == "docker" and not plan.external:
            from netloop.deploy.containers.placement import Containers  # the docker SDK is slow to load

            containers = await stack.enter_async_context(Containers(context))
            if context.progress.stop.is_set():
                return context.initial_status
        if isinstance(plan.broker, BrokerAddress):
            broker, note = plan.broker, f"broker {plan.broker.url}"
        else:
            own = containers or LocalBroker(plan.broker, context.log)
            if isinstance(own, LocalBroker):
                await stack.enter_async_context(own)
            broker, note = own.address, f"{own.kind} broker {own.address.url}, password in {own.password_file}"
        starting = plan.external or (containers and broker is not plan.broker)
        coordinator = Coordinator(context, broker, _BROKER_START_WALL_S if starting else 0.0)
        keeping = await coordinator.connect()
        stack.push_async_callback(asyncio.wait, [keeping])
        stack.callback(keeping.cancel)
        context.note(f"{note}, topics netloop/{context.run_id}/#")
        placement: Placement
        if plan.external:
            command = shlex.join(
                ["netloop", "node", str(context.folder.path), "--broker", broker.url, "--run", context.run_id]
            )
            context.note(f"waiting for {plan.workers} of: {command}")
            placement = _Elsewhere()
        elif containers:
            placement = containers.start_workers()
        else:
            placement = stack.enter_context(Processes(context.folder, context.run_id, plan.workers, broker))
        return await coordinator.supervise(placement)
