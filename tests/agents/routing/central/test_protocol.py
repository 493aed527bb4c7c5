"""The central controller, on a diamond whose best split has a closed form."""

import pytest

import netloop

# Two paths of 20 Mbit/s share 24. With x Mbit/s of other traffic on the second, the first should carry 12 + x / 2.
CROSS = {"kind": "cross", "link": ["c", "d"], "rate": "6Mbps", "at": "10s"}
FAILURE = {"kind": "link", "link": ["c", "d"], "up": False, "at": "10.5s"}


@pytest.fixture(scope="module")
def simulate(write_scenario, diamond):
    file = write_scenario(diamond)

    def start(events=(), settings=None, **options):
        protocol = {"name": "central", "at": "b"} | options
        return netloop.Simulation(file, {"record_every": "100ms"} | (settings or {}), protocol=protocol, events=events)

    return start


def first_path_mbps(simulation, time_s):
    simulation.advance(round(time_s - simulation.now, 9))
    return simulation.observe()["rate_bps"]["a→b→d"] / 1e6


@pytest.mark.parametrize("model", ["flow", "packet"])
def test_the_first_solution_is_the_best_split(simulate, uneven, model):
    with simulate(settings=uneven | {"traffic.model": model}) as simulation:
        assert first_path_mbps(simulation, 0.1) == pytest.approx(24 * 15 / 35)
        assert first_path_mbps(simulation, 10) == pytest.approx(24 * 15 / 35)


def test_it_measures_cross_traffic(simulate):
    with simulate([CROSS]) as simulation:
        assert first_path_mbps(simulation, 10) == pytest.approx(12)
        assert [first_path_mbps(simulation, time_s) for time_s in (13, 20, 30)] == pytest.approx([15] * 3, rel=0.03)


def test_it_follows_a_change_of_capacity(simulate):
    with simulate([{"kind": "link", "link": ["a", "c"], "capacity": "10Mbps", "at": 5}]) as simulation:
        assert first_path_mbps(simulation, 7) == pytest.approx(16)


@pytest.mark.parametrize(
    ("options", "settings", "answered_s"),
    [
        ({}, {}, 11),
        ({"interval": "20s"}, {}, 20),
        ({"interval": "2.5s"}, {}, 12.5),
        ({"interval": "200ms"}, {}, 10.6),
        ({"solve_time": "3s"}, {}, 14),
        ({}, {"asynchrony.delay": "2s"}, 15),  # there and back
    ],
)
def test_a_failure_is_answered_by_the_next_solution(simulate, options, settings, answered_s):
    with simulate([FAILURE], settings, **options) as simulation:
        assert first_path_mbps(simulation, answered_s) == pytest.approx(12)
        assert first_path_mbps(simulation, answered_s + 0.1) == pytest.approx(24)


@pytest.mark.parametrize("outage", [{"kind": "crash", "node": "b"}, {"kind": "partition", "nodes": ["b"]}])
def test_the_splits_stay_while_the_controller_is_out_of_reach(simulate, outage):
    with simulate([FAILURE, outage | {"at": "5s", "for": "25s"}]) as simulation:
        assert first_path_mbps(simulation, 29.9) == pytest.approx(12)
        assert first_path_mbps(simulation, 32) == pytest.approx(24)


def test_lost_and_overtaken_messages_only_delay_it(simulate):
    faults = {"asynchrony": {"loss": 0.3, "jitter": "2s", "offset": "1s"}}
    with simulate([FAILURE | {"for": "20s"}], faults) as simulation:
        assert first_path_mbps(simulation, 30) == pytest.approx(24)
        assert first_path_mbps(simulation, 60) == pytest.approx(12)


def test_a_window_gives_the_controller_a_demands_mean(simulate):
    # A second demand, with only the link from c to d, rises from 0 to 8 Mbit/s. Half a window later, its mean is 4.
    demands = [
        {"from": "a", "to": "d", "rate": "24Mbps", "paths": [["a", "b", "d"], ["a", "c", "d"]]},
        {"from": "c", "to": "d", "rate": "0Mbps", "paths": [["c", "d"]]},
    ]
    rise = {"kind": "demand", "from": "c", "to": "d", "rate": "8Mbps", "at": "21s"}
    with simulate([rise], {"demands": demands}, window="10s") as simulation:
        assert first_path_mbps(simulation, 25.5) == pytest.approx(14)


def test_a_node_that_does_not_exist_is_refused(read, diamond):
    with pytest.raises(netloop.InputError, match=r'protocol.at: there is no node "x"'):
        read(diamond, {"protocol.name": "central", "protocol.at": "x"})


def test_a_splits_age_counts_from_the_reports_that_it_rests_on(write_scenario, diamond, tmp_path):
    faults = {"asynchrony.delay": "2s", "protocol.name": "central"}
    agents = netloop.run(write_scenario(diamond), faults, runtime="virtual", out=tmp_path).details["agents"]
    source = next(agent for agent in agents if "router" in agent["agent"])  # only a's gets any splits
    assert source["age_mean_s"] == pytest.approx(4, abs=0.05)


def test_the_demands_of_a_node_that_has_failed_are_not_planned_for(simulate):
    # e sends 8 Mbit/s through c to d, until it fails. Its last report says that all is well.
    links = [{"from": a, "to": b} for a, b in ("ab", "bd", "ac", "cd", "ec")]
    demands = [
        {"from": "a", "to": "d", "rate": "24Mbps", "paths": [["a", "b", "d"], ["a", "c", "d"]]},
        {"from": "e", "to": "d", "rate": "8Mbps"},
    ]
    failure = [FAILURE | {"link": ["e", "c"]}, {"kind": "crash", "node": "e", "at": "10.5s"}]
    with simulate(failure, {"topology.links": links, "demands": demands}) as simulation:
        assert first_path_mbps(simulation, 10) == pytest.approx(16)
        assert first_path_mbps(simulation, 20) == pytest.approx(12)


def test_bursts_between_two_reports_are_not_taken_for_cross_traffic(simulate):
    # The paths have 10 and 20 Mbit/s. With no other traffic, the first should carry a third of any rate.
    bursts = {"traffic.pattern": "onoff", "traffic.on": "300ms", "traffic.off": "300ms", "demands.0.rate": "4Mbps"}
    with simulate(settings=bursts | {"topology.links.1.capacity": "10Mbps"}, window="10s") as simulation:
        rates_mbps = [first_path_mbps(simulation, time_s) for time_s in range(10, 60)]
    assert rates_mbps == pytest.approx([4 / 3] * 50, rel=0.02)


def test_a_node_that_still_reports_is_planned_for_though_no_link_leads_to_it(simulate):
    # The diamond's links are one-way. A link between a and d is the only one that leads to a, and it fails.
    links = [{"from": a, "to": b, "oneway": True} for a, b in ("ab", "bd", "ac", "cd")] + [{"from": "a", "to": "d"}]
    slower = {"kind": "link", "link": ["a", "c"], "capacity": "10Mbps", "oneway": True, "at": "15s"}
    with simulate([FAILURE | {"link": ["a", "d"]}, slower], {"topology.links": links}, at="a") as simulation:
        assert first_path_mbps(simulation, 20) == pytest.approx(16)


def test_more_solutions_than_a_run_may_have_periods_are_refused(read, diamond):
    with pytest.raises(netloop.InputError, match=r"protocol.interval: .* limit of 100,000,000"):
        read(diamond, {"protocol.name": "central", "protocol.interval": "1ns"})


@pytest.mark.slow
def test_central_keeps_no_room_for_idle_hosts(real_hosts, tmp_path):
    """The hosts' only path is the direct link. With them idle, the least MLU has half of the demand on each path."""
    scenario = {
        "duration": "2s",
        "topology": {
            "capacity": "10Mbps",
            "delay": "5ms",
            "links": [{"from": a, "to": b} for a, b in ("ab", "ac", "cb")],
        },
        "protocol": {"name": "central", "period": "500ms"},
        "hosts": [{"name": "client", "node": "a"}, {"name": "server", "node": "b"}],
        "demands": [
            {"from": "a", "to": "b", "rate": "4Mbps", "paths": [["a", "b"], ["a", "c", "b"]]},
            {"hosts": ["client", "server"], "paths": [["a", "b"]]},
        ],
    }
    direct, around, *_ = netloop.run(scenario, runtime="processes", out=tmp_path).details["paths"]
    assert direct["rate_bps"] == pytest.approx(around["rate_bps"], rel=0.5)
