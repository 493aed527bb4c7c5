"""The calls that a priced link serves are a load of the agent's own, which the link's counters must include."""

import pytest


def test_the_calls_count_in_the_utilisation_under_either_packet_kernel(virtual):
    def utilisation(settings):
        _, run = virtual("pricing-onoff", {"duration": 60, **settings})
        return run.records["utilisation"]["router→server"].values

    on_flow_links = utilisation({"traffic.model": "flow"})
    assert on_flow_links.mean() > 0.5
    for queue in ("fifo", "codel"):
        assert utilisation({"traffic.model": "packet", "topology.queue": queue}) == pytest.approx(on_flow_links)
