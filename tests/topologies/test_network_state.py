from netloop.topologies.network_state import stretches


def history(scenario, observe):
    """Returns the start of each interval between events, with what `observe` finds in its state."""
    return [(start_s, observe(network_state)) for start_s, _, network_state in stretches(scenario, scenario.duration_s)]


def demand(at, rate, **keys):
    return {"at": at, "kind": "demand", "from": "a", "to": "d", "rate": rate, **keys}


def cross(at, rate, **keys):
    return {"at": at, "kind": "cross", "link": ["b", "d"], "rate": rate, **keys}


def test_undoing_an_event_restores_the_earlier_one_still_in_force(read, diamond):
    events = [demand(10, "1Mbps", **{"for": 30}), demand(20, "2Mbps", **{"for": 5})]
    seen = history(read(diamond, {"events": events}), lambda state: state.demands_bps["a→d"])
    assert seen == [(0, 24e6), (10, 1e6), (20, 2e6), (25, 1e6), (40, 24e6)]


def test_undoing_an_event_leaves_a_later_one_in_force(read, diamond):
    events = [demand(10, "1Mbps", **{"for": 20}), demand(20, "2Mbps")]
    assert history(read(diamond, {"events": events}), lambda state: state.demands_bps["a→d"])[-1] == (30, 2e6)


def test_cross_traffic_replaces_a_stream_of_the_same_name_and_adds_to_the_rest(read, diamond):
    events = [cross(10, "1Mbps"), cross(20, "2Mbps"), cross(30, "4Mbps", name="other")]
    seen = history(
        read(diamond, {"events": events}), lambda state: sum(event.rate_bps for event in state.cross.values())
    )
    assert seen == [(0, 0), (10, 1e6), (20, 2e6), (30, 6e6)]


def test_an_ending_and_a_beginning_that_differ_by_rounding_are_one_moment(read, diamond):
    events = [cross(0.1, "1Mbps", **{"for": 0.2}), cross(0.3, "2Mbps")]
    assert history(read(diamond, {"events": events}), lambda state: len(state.cross)) == [(0, 0), (0.1, 1), (0.3, 1)]


def test_a_link_event_acts_both_ways_unless_oneway(read, diamond):
    events = [
        {"at": 10, "for": 10, "kind": "link", "link": ["b", "d"], "up": False},
        {"at": 30, "kind": "link", "link": ["b", "d"], "up": False, "oneway": True},
    ]
    seen = history(read(diamond, {"events": events}), lambda state: {link.ends for link in state.links if not link.up})
    assert seen == [(0, set()), (10, {("b", "d"), ("d", "b")}), (20, set()), (30, {("b", "d")})]
