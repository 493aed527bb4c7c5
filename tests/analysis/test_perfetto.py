"""The export of a run's control messages for Perfetto."""

import io
import json
from collections import Counter

from netloop.agents.scoring.figures import Arrow
from netloop.analysis.perfetto import write_perfetto


def test_each_message_is_a_flow_that_is_bound_by_id_to_its_own_two_slices(cli, virtual, awkward, awkward_names):
    summary = virtual(awkward).summary
    events = cli("export", summary.out, "--format=perfetto").json["traceEvents"]
    nodes = {event["tid"]: event["args"]["name"] for event in events if event["ph"] == "M"}
    assert set(nodes.values()) == set(awkward_names)
    departures = {event["bind_id"]: event for event in events if event.get("flow_out")}
    arrivals = {event["bind_id"]: event for event in events if event.get("flow_in")}
    assert len(departures) == len(arrivals) == summary.messages.sent
    assert max(Counter((event["tid"], event["ts"]) for event in departures.values()).values()) > 1
    for flow_id, departure in departures.items():
        arrival = arrivals[flow_id]
        assert (departure["args"]["to"], arrival["args"]["from"]) == (nodes[arrival["tid"]], nodes[departure["tid"]])


def test_no_thread_has_more_simultaneous_slices_than_the_255_that_perfetto_nests(read, diamond):
    file = io.StringIO()
    write_perfetto(read(diamond), [Arrow("Poll", "a", "b", 1.0, 2.0)] * 600, file)
    events = json.loads(file.getvalue())["traceEvents"]
    nodes = {event["tid"]: event["args"]["name"] for event in events if event["ph"] == "M"}
    threads = [event["tid"] for event in events if event["ph"] == "X"]
    assert Counter(nodes[thread] for thread in threads) == {"a": 600, "b": 600}
    assert max(Counter(threads).values()) <= 255
