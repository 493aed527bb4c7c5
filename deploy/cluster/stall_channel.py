"""What a worker does while one of its agents stalls.

Agents share a thread with the worker's I/O, so the worker then neither reports nor hears the launcher. The thread of
the stall watch takes over, on a connection of its own. It tells the launcher of the stall, interrupts the agent when
the run is stopped, and ends the process when the worker should leave.
"""

import asyncio
import os
import signal
from contextlib import suppress
from typing import Self

import msgspec

from netloop.deploy.cluster import messages
from netloop.deploy.cluster.handshake import WorkerConfig
from netloop.deploy.cluster.messages import MAX_OUTAGE_WALL_S, DesiredState, StallReport
from netloop.deploy.cluster.orphan_timer import OrphanTimer
from netloop.emulator.bus import codec
from netloop.emulator.bus.connection import Connection
from netloop.emulator.bus.session import BrokerError
from netloop.emulator.clock.loop import EmulatedLoop, Interrupted
from netloop.emulator.clock.stall_watch import Stall, StallWatch

_BEAT_WALL_S = 0.25
_INTERRUPT_SIGNAL = signal.SIGUSR1  # a signal, because it also ends a call that blocks


class StallChannel:
    """Watches a worker's loop inside a `with` block, which must be in the main thread.

    `orphan_timer` is the worker's own, or None if a liveness pipe tells it of the launcher's death.
    """

    def __init__(
        self, config: WorkerConfig, incarnation_id: str, loop: EmulatedLoop, orphan_timer: OrphanTimer | None
    ) -> None:
        self._config = config
        self._incarnation_id = incarnation_id
        self._loop = loop
        self._orphan_timer = orphan_timer
        self._desired: DesiredState | None = None  # the last that this channel has heard

    def __enter__(self) -> Self:
        self._earlier_handler = signal.signal(_INTERRUPT_SIGNAL, self._interrupt_agent)
        self._watch = StallWatch(self._loop, lambda stall: asyncio.run(self._serve(stall)))
        return self

    def __exit__(self, *exception: object) -> None:
        self._watch.close()
        signal.signal(_INTERRUPT_SIGNAL, self._earlier_handler)

    async def _serve(self, stall: Stall) -> None:
        """Stands in for the worker until the stall is over."""
        run_id = self._config.run_id
        name = f"netloop-{self._incarnation_id}-stall"
        filters = [messages.desired_state_topic(run_id), messages.will_topic(run_id)]
        connection = Connection(self._config.broker, name, filters, self._receive, MAX_OUTAGE_WALL_S)
        connection_task = asyncio.create_task(connection.keep())
        while self._loop.is_busy_at(stall.time_s):
            report = StallReport(run_id, self._incarnation_id, stall)
            connection.publish(messages.stall_topic(run_id), codec.pack(report))
            self._follow_launcher()
            await asyncio.sleep(_BEAT_WALL_S)
            stall = msgspec.structs.replace(stall, wall_s=stall.wall_s + _BEAT_WALL_S)
            if self._orphan_timer:
                self._orphan_timer.add(_BEAT_WALL_S)
        connection_task.cancel()
        with suppress(asyncio.CancelledError, BrokerError):
            await connection_task

    def _receive(self, topic: str, payload: bytes) -> None:
        if topic == messages.will_topic(self._config.run_id):
            if self._orphan_timer:
                self._orphan_timer.heard_will()
            return
        with suppress(codec.DecodeError):
            desired = messages.decode(payload, DesiredState, self._config.run_id)
            if not self._desired or desired.serial > self._desired.serial:
                self._desired = desired
                if self._orphan_timer:
                    self._orphan_timer.heard_launcher()

    def _follow_launcher(self) -> None:
        desired = self._desired
        is_dismissed = desired and (desired.phase == "leave" or self._incarnation_id not in desired.acknowledged)
        if is_dismissed or (self._orphan_timer and self._orphan_timer.expired):
            os.write(2, b"This node has left while an agent was holding it up.\n")
            os._exit(1)
        if desired and desired.phase in ("stop", "tally") and (thread := self._loop.stepping_thread):
            signal.pthread_kill(thread, _INTERRUPT_SIGNAL)

    def _interrupt_agent(self, number: int, frame: object) -> None:
        if self._loop.stepping_thread:  # the stall may just have ended
            self._loop.interrupt()  # a task keeps the exception to itself, so this is what ends the step
            raise Interrupted
