"""Loads the event-driven packet kernel ahead of its use, and notices when numba has to compile it first."""

import asyncio
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from netloop.deploy.gc_tuning import rare_collections
from netloop.emulator.links.interface import queue_model
from netloop.emulator.world import World
from netloop.topologies.scenario import Scenario

COMPILING_NOTE = (
    "compiling the kernel for TCP and queue disciplines, or the one for real hosts, which can take 15 s or more. "
    "This happens only once for each"
)

_PACKAGES = "netloop.emulator.links.packet.event_driven", "netloop.emulator.links.packet.real"
_SWITCH_INTERVAL_WALL_S = 0.0002  # by default, the run's thread would wait 5 ms each time that it needs the GIL


def load_event_kernel(scenario: Scenario) -> None:
    """Loads the kernel into this process, for a scenario with packet links. Any thread may call it."""
    with World(scenario, (), scenario.network.nodes[:1], None) as world:
        queue_model(world.links).use_event_kernel()


def load_in_background(scenario: Scenario, on_loaded: Callable[[], None]) -> None:
    """Loads the kernel in a thread, and then calls `on_loaded` in the running I/O loop."""
    io_loop = asyncio.get_running_loop()

    def load() -> None:
        usual_interval_s = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_INTERVAL_WALL_S)
        try:
            load_event_kernel(scenario)
        finally:  # after a failure too, which the event then meets again and reports
            sys.setswitchinterval(usual_interval_s)
            with suppress(RuntimeError):  # the loop is closed if the run has ended
                io_loop.call_soon_threadsafe(on_loaded)

    threading.Thread(target=load, name="netloop kernel", daemon=True).start()


@contextmanager
def when_compiling(scenario: Scenario, notify: Callable[[], object]) -> Iterator[None]:
    """Calls `notify` once if, inside the block, this scenario needs the kernel and numba does not have it cached."""
    if scenario.traffic.model != "packet":  # only packet runs import numba, which is heavy
        yield
        return
    with rare_collections():
        from numba.core import event

    class Listener(event.Listener):
        has_notified = False

        def on_start(self, compilation: event.Event) -> None:
            if not self.has_notified and compilation.data["dispatcher"].py_func.__module__.startswith(_PACKAGES):
                self.has_notified = True
                notify()

        def on_end(self, compilation: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
