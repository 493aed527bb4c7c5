from netloop.topologies.network_state import stretches


def history(scenario, look):
    return [(start_s, look(network_state)) for start_s, _, network_state in stretches(scenario, scenario.duration_s)]


def demand(at, rate, **more):
    return {"at": at, "kind": "demand", "from": "a", "to": "d", "rate": rate, **more}


def cross(at, rate, **more):
    return {"at": at, "kind": "cross", "link": ["b", "d"], "rate": rate, **more}


def test_undoing_an_event_uncovers_the_one_beneath_it(read, diamond):
    events = [demand(10, "1Mbps", **{"for": 30}), demand(20, "2Mbps", **{"for": 5})]
    seen = history(read(diamond, {"events": events}), lambda now: now.demands_bps["a→d"])
    assert seen == [(0, 24e6), (10, 1e6), (20, 2e6), (25, 1e6), (40, 24e6)]


def test_undoing_an_event_leaves_a_later_one_in_force(read, diamond):
    events = [demand(10, "1Mbps", **{"for": 20}), demand(20, "2Mbps")]
    assert history(read(diamond, {"events": events}), lambda now: now.demands_bps["a→d"])[-1] == (30, 2e6)


def test_cross_traffic_replaces_its_namesake_and_adds_to_the_rest(read, diamond):
    events = [cross(10, "1Mbps"), cross(20, "2Mbps"), cross(30, "4Mbps", name="other")]
    seen = history(read(diamond, {"events": events}), lambda now: sum(e.rate_bps for e in now.cross.values()))
    assert seen == [(0, 0), (10, 1e6), (20, 2e6), (30, 6e6)]


def test_an_ending_and_a_beginning_that_differ_by_rounding_are_one_moment(read, diamond):
    events = [cross(0.1, "1Mbps", **{"for": 0.2}), cross(0.3, "2Mbps")]
    assert history(read(diamond, {"events": events}), lambda now: len(now.cross)) == [(0, 0), (0.1, 1), (0.3, 1)]


def test_a_link_event_acts_both_ways_unless_oneway(read, diamond):
    events = [
        {"at": 10, "for": 10, "kind": "link", "link": ["b", "d"], "up": False},
        {"at": 30, "kind": "link", "link": ["b", "d"], "up": False, "oneway": True},
    ]
    seen = history(read(diamond, {"events": events}), lambda now: {link.ends for link in now.links if not link.up})
    assert seen == [(0, set()), (10, {("b", "d"), ("d", "b")}), (20, set()), (30, {("b", "d")})]
