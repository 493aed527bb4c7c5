import numpy as np
import pytest
from numba import TypingError, njit

from netloop.emulator.links.packet.fifo import kernel as k
from netloop.emulator.links.packet.fifo.state import Queues, advanced, copied


@pytest.fixture
def overloaded(read, diamond):
    """The diamond's state, with 20,000 packets a second on both paths. Its buffers are larger than a new ring."""
    network = read(diamond).network
    queues = Queues(network, range(len(network.links)), seed=1, fixed_service=False)
    sources = [queues.open("a→d", path, steered=True, paced=False) for path in network.paths["a→d"]]
    queues.wire()
    for source in sources:
        k.set_rate(queues.state.timers, source, 20_000.0, 0.0)
    return queues.state


def test_advancing_in_many_steps_gives_the_same_counts_as_in_one(overloaded):
    at_once = advanced(copied(overloaded), 1.0)
    in_steps = overloaded
    for to_s in np.linspace(0, 1, 1000):
        in_steps = advanced(in_steps, to_s)
    assert at_once.counts[:, k.DROPPED].sum() > 0
    assert np.array_equal(in_steps.counts, at_once.counts)


def test_numba_still_compiles_a_kernel_without_reference_counting():
    """If this fails, numba has changed its private option `_nrt`, on which the speed of `netloop tune` depends."""

    def create_array():
        return np.zeros(1)[0]

    assert njit(create_array)() == 0
    with pytest.raises(TypingError, match="zeros"):  # an array cannot be created without reference counting
        k.kernel(create_array)()


def test_sources_whose_packets_arrive_together_are_served_in_the_order_in_which_they_were_opened(read, diamond):
    """Each sends more than one run holds. The idle link has room for 3 of every 5 packets that arrive together."""
    network = read(diamond, {"topology.buffer": 3}).network
    queues = Queues(network, range(len(network.links)), seed=1, fixed_service=True)
    sources = [queues.open("same", ["a", "b"], steered=False, paced=True) for _ in range(5)]
    queues.wire()
    for source in sources:
        k.set_rate(queues.state.timers, source, 100.0, 0.0)
    queues.advance(100.0)
    assert queues.state.counts[:, k.RUN_PACKETS].max() < 10_000
    assert queues.state.hops[:, k.SENT].tolist() == [10_000] * 5
    assert queues.state.hops[:, k.LOST].tolist() == [0, 0, 0, 10_000, 10_000]


def test_a_silent_stream_is_idle_only_once_its_packets_have_reached_their_last_link(read, diamond):
    network = read(diamond, {"topology.delay": "1s"}).network
    queues = Queues(network, range(len(network.links)), seed=1, fixed_service=True)
    source = queues.open("burst", ["a", "b", "d", "c"], steered=False, paced=True)
    queues.wire()
    queues.set_rate(source, 100.0, 0.0)
    queues.advance(0.1)
    queues.set_rate(source, 0.0, 0.1)
    is_idle = []
    for to_s in (0.2, 0.5, 1.5, 1.8, 2.5, 2.8):  # the packets reach the second link at 1 s, and the third at 2 s
        queues.advance(to_s)
        queues.link_order.ignore_idle_streams(queues.state)
        is_idle.append(source in queues.link_order.idle_sources)
    assert is_idle == [False] * 5 + [True]
