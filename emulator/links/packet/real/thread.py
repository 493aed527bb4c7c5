"""Runs the forwarder against the wall clock, in a thread of its own, and measures how late real packets are.

So a slow agent holds up no packet unless it keeps the GIL, and the links can be ahead of the agents' loop.

A packet can be late twice: from when its host sent it until it is read, and from when it was due to arrive until it is
written. Single packets are not timed, so each counts with the worst lateness that was possible in its turn.
"""

import os
import select
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from netloop.emulator.clock.fidelity import HostTiming
from netloop.emulator.clock.pacing import Epoch
from netloop.emulator.links.packet.real.forwarder import Forwarder
from netloop.topologies.errors import RunError

_PAUSE_S = 30e-6  # after each turn, so that packets come in batches, and the agents can take the kernel's lock
_MAX_WAIT_S = 0.0005  # a device gives no time of arrival, so only waking this often shows that the thread was held up
_SWITCH_INTERVAL_S = 50e-6  # by default, the thread would wait 5 ms for the GIL whenever an agent computes
_EFFECT_ROUND_TRIPS = 3  # the burst that follows a hold-up has passed the links after this long
_MAX_ROUND_TRIP_S = 1.0  # the longest that is allowed for, and the guess until the first sample


class ForwarderThread:
    """Calls `Forwarder.turn` from `start` until `stop` or `end_s`. If a turn fails, it calls `fail` in the thread."""

    def __init__(
        self, forwarder: Forwarder, epoch: Epoch, end_s: float, timing: HostTiming, fail: Callable[[RunError], object]
    ) -> None:
        self._forwarder = forwarder
        self._epoch = epoch
        self._end_s = end_s
        self._timing = timing
        self._fail = fail
        self._due_s = 0.0
        self._is_stopping = False
        self._thread = threading.Thread(target=self._run, name="netloop hosts", daemon=True)
        self._held_up_s = 0.0  # the longest lateness whose effect may still be in the links
        self._effect_ends_s = 0.0

    def start(self, due_s: float) -> None:
        """Starts the thread. The hosts may have been sending since `due_s`."""
        self._due_s = due_s
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self._thread.start()

    def stop(self) -> None:
        """Ends the thread, and waits for it."""
        self._is_stopping = True
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        _ask_for_priority()
        try:
            self._forward()
        except RunError as error:
            self._fail(error)
        except Exception as error:
            self._fail(RunError(f"forwarding the hosts' packets failed: {error!r}"))

    def _forward(self) -> None:
        forwarder, timing, clock = self._forwarder, self._timing, self._epoch.now
        unread_from_s = self._due_s  # the earliest that a packet in a device can have been sent
        while not self._is_stopping:
            now = clock()
            if now > self._end_s:
                return
            if now > self._effect_ends_s:
                self._held_up_s = 0.0
            turn = forwarder.turn(now, max(self._held_up_s, now - unread_from_s))
            done_s = clock()
            if turn.read:
                self._note(turn.read, done_s - unread_from_s, done_s)
            if turn.written:
                self._note(turn.written, done_s - turn.first_due_s, done_s)
            timing.round_trip_s = forwarder.round_trip_s
            timing.dropped, timing.dropped_after_hold_up = turn.dropped, turn.dropped_after_hold_up

            time.sleep(_PAUSE_S)
            if turn.has_read_all:
                waiting_from_s = clock()
                wait_s = min(max(turn.next_s - waiting_from_s, 0.0), _MAX_WAIT_S)
                if wait_s:
                    select.select(forwarder.devices, (), (), wait_s)
                unread_from_s = now + min(clock() - waiting_from_s, wait_s)  # a packet would have ended that wait

    def _note(self, packets: int, late_s: float, now: float) -> None:
        self._timing.note(packets, late_s)
        if late_s > self._held_up_s:
            self._held_up_s = late_s
            round_trip_s = min(self._timing.round_trip_s, _MAX_ROUND_TRIP_S)
            self._effect_ends_s = now + late_s + _EFFECT_ROUND_TRIPS * round_trip_s


def _ask_for_priority() -> None:
    """Lets the calling thread pre-empt others when it wakes, which the rest of a worker does not.

    With the lowest real-time priority, it keeps time even while every core is busy. That needs root or RLIMIT_RTPRIO.
    """
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
