"""The trace of a run's control messages."""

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
