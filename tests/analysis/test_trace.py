"""The trace of a run's control messages, and its export for Perfetto."""

from netloop.analysis import trace


def test_messages_beyond_a_virtual_runs_stored_trace_are_recovered_by_replay(virtual, diamond, monkeypatch):
    settings = {"asynchrony.jitter": "100ms"}
    complete = virtual(diamond, settings).stored_run
    for module in ("deploy.simulation", "analysis.trace"):
        monkeypatch.setattr(f"netloop.{module}.TRACED_IN_VIRTUAL_TIME", 10)
    truncated = virtual(diamond, settings).stored_run
    assert not trace.stored_arrows(truncated.folder, truncated.scenario, 40, 42)
    expected = trace.stored_arrows(complete.folder, complete.scenario, 40, 42)
    assert expected != []
    assert trace.arrows(truncated.folder, truncated.scenario, 40, 42) == expected


def test_a_perfetto_trace_has_a_thread_for_each_node_and_a_flow_for_each_message(cli, virtual, awkward, awkward_names):
    summary = virtual(awkward).summary
    events = cli("export", summary.out, "--format=perfetto").json["traceEvents"]
    assert {event["args"]["name"] for event in events if event["ph"] == "M"} == set(awkward_names)
    flow_starts = sum(event["ph"] == "s" for event in events)
    flow_ends = sum(event["ph"] == "f" for event in events)
    assert flow_starts == flow_ends == summary.messages.sent
