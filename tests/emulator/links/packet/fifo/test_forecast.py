"""Forecasts, which run in the real links' pool. A whole copy of the state says what they must find and leave."""

import tracemalloc

import numpy as np
import pytest

from netloop.emulator.links.packet.fifo import kernel as k
from netloop.emulator.links.packet.fifo.forecast import Forecaster
from netloop.emulator.links.packet.fifo.state import Queues, advanced, copied


@pytest.fixture
def busy(read, diamond):
    """Returns the diamond's queues after a second in which both paths were sent this rate."""

    def start(rate_pps, settings=None):
        network = read(diamond, settings or {}).network
        queues = Queues(network, range(len(network.links)), seed=1, fixed_service=False)
        sources = [queues.open("a→d", path, steered=True, paced=False) for path in network.paths["a→d"]]
        queues.wire()
        for source in sources:
            k.set_rate(queues.state.timers, source, rate_pps, 0.0)
        for to_s in np.linspace(0, 1, 200):
            queues.advance(to_s)
        return queues

    return start


@pytest.mark.parametrize("packets", [10, 300, 3000])
def test_a_forecast_finds_the_moment_and_leaves_the_links_as_they_were(busy, packets):
    queues = busy(2000.0)
    untouched = copied(queues.state)
    wanted = untouched.counts[:, k.DELIVERED].sum() + packets

    def holds(state, at_s=None):
        return state.counts[:, k.DELIVERED].sum() >= wanted

    time_s = Forecaster(queues).first_time_s(holds, now_s=1.0, horizon_s=3.0, precision_s=1e-6)
    assert holds(advanced(copied(untouched), time_s))
    assert not holds(advanced(copied(untouched), time_s - 1e-6))
    queues.advance(4.0)
    untouched = advanced(untouched, 4.0)
    assert np.array_equal(queues.state.links, untouched.links)
    assert np.array_equal(queues.state.hops, untouched.hops)


def test_a_forecast_does_not_copy_the_packets_that_wait_beyond_its_horizon(busy):
    queues = busy(200_000.0, {"topology.buffer": 1_000_000})
    forecaster = Forecaster(queues)
    arguments = (lambda state, at_s: at_s > 1.01), 1.0, 1.02, 1e-6
    forecaster.first_time_s(*arguments)  # which may have to enlarge rings
    tracemalloc.start()
    forecaster.first_time_s(*arguments)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < queues.state.pool.nbytes / 100
