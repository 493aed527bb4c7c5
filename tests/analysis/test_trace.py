"""The trace of a run's control messages."""

from netloop.agents.scoring.figures import Arrow
from netloop.analysis import trace


def test_messages_beyond_a_virtual_runs_stored_trace_are_recovered_by_replay(virtual, diamond, monkeypatch):
    settings = {"asynchrony.jitter": "100ms"}
    complete = virtual(diamond, settings).stored_run
    monkeypatch.setattr(trace, "TRACED_IN_VIRTUAL_TIME", 10)
    truncated = virtual(diamond, settings).stored_run
    assert not trace.stored_arrows(truncated.folder, truncated.scenario, 40, 42)
    expected = trace.stored_arrows(complete.folder, complete.scenario, 40, 42)
    assert expected != []
    assert trace.arrows(truncated.folder, truncated.scenario, 40, 42) == expected


def test_a_timeline_of_many_nodes_has_lanes_for_those_that_exchange_most(read):
    links = [{"from": str(node), "to": str(node + 1)} for node in range(99)]
    topology = {"capacity": "1Mbps", "delay": "1ms", "links": links}
    scenario = read({"duration": "1s", "topology": topology, "protocol": {"name": "ecmp"}})
    sent = [Arrow("Probe", str(node), str(node + 50), 0, 1) for node in [*range(50), 49]]
    figure = trace.timeline(scenario, sent, 0, 1)
    assert {"49", "99"} <= set(figure.lanes)
    assert figure.note == "The figure shows 21 of 51 messages, and 40 of 100 active nodes."
