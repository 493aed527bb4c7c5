"""Which monitor polls each owner of links."""

import pytest

from netloop.agents.routing import placement
from netloop.agents.routing.link_slopes.agents import Slopes
from netloop.agents.routing.measurement import MONITOR_ROLE, LossyMeasurement, Measurement
from netloop.agents.routing.relay import Measured, RelayReporter
from netloop.emulator.bus import codec

# A line of 0 to 9, with monitors at 0 and 2. The ends have one link each, and the other nodes have two.
LINE = {"topology": {"generator": "line", "size": 10}, "demands": [{"from": "0", "to": "2", "rate": "1Mbps"}]}


@pytest.mark.parametrize(
    ("max_links", "expected"),
    [
        (18, {"0": "01", "2": "23456789"}),
        (10, {"0": "01789", "2": "23456"}),
        (4, {"0": "01", "2": "23", "either": "456789"}),
    ],
)
def test_a_full_monitor_leaves_its_furthest_owners_to_the_next_nearest(read, monkeypatch, max_links, expected):
    monkeypatch.setattr(placement, "_MAX_LINKS_PER_MONITOR", max_links)
    agents = placement.overlay_agents(
        read(LINE).network, 1.0, phase=0.0, max_monitors=None, make_reporter=RelayReporter, all_links=True
    )
    monitors = [agent for agent in agents if agent.address.role == MONITOR_ROLE]
    polled = {agent.address.node: {owner.node for owner in agent.run.__self__.owners} for agent in monitors}
    either = set(expected.get("either", ""))
    assert {monitor: owners - either for monitor, owners in polled.items()} == {key: set(expected[key]) for key in "02"}
    assert sorted(owner for owners in polled.values() for owner in owners) == list("0123456789")


def test_the_report_of_a_full_monitor_leaves_room_in_a_payload_for_its_receivers():
    links = tuple(range(100_000, 100_000 + placement._MAX_LINKS_PER_MONITOR))
    numbers = (0.1,) * len(links)
    lossy = [LossyMeasurement.of(Measurement(link, 0.1, 0.1, 0.1, 0.1, True, 10**6), 0.1, 0.1) for link in links]
    for report in (Slopes(0.1, 0.1, links, numbers, numbers, numbers, numbers, links), Measured.of(0.1, lossy)):
        assert len(codec.pack(report)) + 14 * 10_000 < codec.MAX_BYTES
