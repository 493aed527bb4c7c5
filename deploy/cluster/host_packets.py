"""A worker's part in a run with real hosts: it fetches their devices, and has a thread forward their packets."""

import asyncio
import time
from collections.abc import Callable
from typing import cast

from netloop.deploy.hosts import descriptors
from netloop.emulator.clock.fidelity import HostTiming
from netloop.emulator.clock.pacing import Epoch
from netloop.emulator.links.packet.model import PacketLinks
from netloop.emulator.links.packet.real.thread import ForwarderThread
from netloop.emulator.world import World
from netloop.topologies.errors import RunError


class HostPackets:
    """Forwards the hosts' packets through a world's links, from `start` until `stop`.

    Making one raises RunError if the launcher offers no devices. `fail` is called in the I/O loop.
    """

    def __init__(self, world: World, timing: HostTiming, fail: Callable[[RunError], None]) -> None:
        forwarder = cast(PacketLinks, world.links).forwarder
        assert forwarder
        self._forwarder = forwarder
        self._loop = world.loop
        self._timing = timing
        self._fail = fail
        self._io_loop = asyncio.get_running_loop()
        self._descriptors = descriptors.fetch()
        self._thread: ForwarderThread | None = None

    def start(self, epoch: Epoch, end_s: float) -> None:
        """Starts as soon as the world has begun, and so has given the links and the demands their state."""
        self._forwarder.attach(self._descriptors, unix_start_s=time.time() - epoch.now())
        self._thread = ForwarderThread(self._forwarder, epoch, end_s, self._timing, self._fail_from_thread)
        self._loop.at(self._loop.now, self._thread.start, self._loop.now)

    def stop(self) -> None:
        """Stops, and waits until the thread has."""
        if self._thread:
            self._thread.stop()

    def warnings(self) -> list[str]:
        """Returns the warnings so far."""
        return self._forwarder.warnings()

    def _fail_from_thread(self, error: RunError) -> None:
        self._io_loop.call_soon_threadsafe(self._fail, error)
