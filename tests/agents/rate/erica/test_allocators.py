"""The parts of the ERICA algorithms."""

import pytest

from netloop.agents.rate.erica.allocators import queue_fraction


def test_erica_plus_gives_out_less_as_the_queue_grows():
    assert [queue_fraction(queue, 100) for queue in (0, 100, 200, 10**6)] == pytest.approx([1.05, 1, 1.15 / 1.3, 0.5])
