"""The lateness that the thread reports, with a clock and a forwarder that follow a script."""

import math
import sys
import threading

import pytest

from netloop.emulator.links.packet.real.forwarder import Turn
from netloop.emulator.links.packet.real.thread import ForwarderThread
from netloop.topologies.errors import RunError


@pytest.fixture(autouse=True)
def _usual_switch_interval():
    interval_s = sys.getswitchinterval()
    yield
    sys.setswitchinterval(interval_s)


class Script:
    """Stands for the epoch, the forwarder and the timing. A step is how long a turn takes, and what it does."""

    devices = ()
    round_trip_s = 0.01

    def __init__(self, *steps):
        self.steps = list(steps)
        self.time_s = 0.0
        self.noted, self.held_up_s, self.errors = [], [], []
        self.has_ended = threading.Event()

    def now(self):
        return self.time_s

    def note(self, packets, late_s):
        self.noted.append((packets, pytest.approx(late_s)))

    def turn(self, now, held_up_s):
        if not self.steps:
            raise RunError("the end")
        self.held_up_s.append(held_up_s)
        span_s, fields = self.steps.pop(0)
        self.time_s += span_s
        return Turn(0, True, 0, now, 0, 0, -math.inf)._replace(**fields)

    def fail(self, error):
        self.errors.append(str(error))
        self.has_ended.set()

    def run(self):
        thread = ForwarderThread(self, self, 100.0, self, self.fail)
        thread.start(0.0)
        self.has_ended.wait()
        thread.stop()
        assert self.errors == ["the end"]
        return self


def test_a_packet_that_is_written_is_late_from_when_it_was_due():
    assert Script((0.001, {}), (0.002, {"written": 5, "first_due_s": 0.0005})).run().noted == [(5, 0.0025)]


def test_a_packet_that_is_read_may_have_waited_since_the_devices_were_last_empty():
    backlog = {"read": 7, "has_read_all": False}
    script = Script((0.001, {}), (0.002, {}), (0.004, backlog), (0.008, {"read": 3})).run()
    assert script.noted == [(7, 0.006), (3, 0.014)]


def test_a_hold_up_is_remembered_for_its_own_length_and_three_round_trips():
    script = Script((0.02, {"written": 1}), *[(0.004, {})] * 20).run()
    assert script.held_up_s[1:] == pytest.approx([0.02] * 13 + [0.004] * 7)
