"""The splits of `shortest` and `ecmp`."""

import pytest


@pytest.mark.parametrize(("protocol", "expected_mbps"), [("shortest", [0, 24, 0]), ("ecmp", [0, 12, 12])])
def test_baselines_use_only_the_paths_of_fewest_hops(virtual, diamond, rates_mbps, protocol, expected_mbps):
    text = diamond.replace("links = [", 'links = [{ from = "b", to = "c" },')
    run = virtual(text.replace("paths = [", 'paths = [["a", "b", "c", "d"], '), {"protocol.name": protocol})
    assert rates_mbps(run) == pytest.approx(expected_mbps)
    assert run.summary.messages.sent == 0
