"""The assumption and the warning about buffers."""

import pytest

from netloop.loader import load_scenario

# 1 Gbit/s for 60 ms is 15,000 packets of 500 bytes. The access links are faster, and so never fill.
DUMBBELL = {"duration": "10s", "topology": {"generator": "dumbbell", "capacity": "1Gbps", "delay": "10ms"}}


@pytest.mark.parametrize("protocol", ["spsa", "erica"])
def test_a_default_buffer_is_listed_and_compared_with_the_bottlenecks_bandwidth_delay_product(protocol):
    loaded = load_scenario(DUMBBELL, {"protocol.name": protocol})
    assert "buffer 100 for the 7 links that state none" in loaded.assumed
    (warning,) = loaded.warnings
    assert "default buffer of left→right, 100 packets, is 0.67% of its bandwidth-delay product." in warning
    assert warning.endswith("topology.buffer to 15000")


@pytest.mark.parametrize(
    ("settings", "warns"),
    [
        ({"topology.delay": "0.1ms"}, False),
        ({"topology.buffer": 100}, False),
        ({"topology.buffer": 100, "protocol.name": "structured"}, True),
        ({"topology.buffer": 15_000, "protocol.name": "structured"}, False),
    ],
)
def test_only_a_short_buffer_is_warned_of_and_a_stated_one_only_for_rate_control(settings, warns):
    assert bool(load_scenario(DUMBBELL, settings).warnings) == warns
