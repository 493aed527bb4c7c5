import json
import math
import shlex

import networkx
import pytest

from netloop.deploy.injection import checked_event
from netloop.loader import load_scenario
from netloop.topologies.hosts import Host
from netloop.topologies.network_state import stretches
from netloop.topologies.reader import scenario_toml
from netloop.topologies.settings import parse_setting

PAIR = ["client", "server"]
HOSTS = [{"name": "client", "node": "a"}, {"name": "server", "node": "c"}]
LINE = [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}]
TRIANGLE = [*LINE, {"from": "a", "to": "c"}]
MODELLED = {"from": "a", "to": "c", "rate": "8Mbps"}


def tables(**changes):
    return {"duration": "30s", "topology": {"links": LINE, "capacity": "10Mbps"}, "hosts": HOSTS} | changes


def last_rates_bps(scenario):
    *_, (_, _, state) = stretches(scenario, scenario.duration_s)
    return state.demands_bps


def test_each_pair_of_hosts_at_different_nodes_has_a_demand():
    loaded = load_scenario(tables(hosts=[*HOSTS, {"name": "twin", "node": "a"}]))
    assert loaded.scenario.network.paths == {
        "client→server": (("a", "b", "c"),),
        "server→client": (("c", "b", "a"),),
        "server→twin": (("c", "b", "a"),),
        "twin→server": (("a", "b", "c"),),
    }
    assert loaded.scenario.traffic.model == "packet"
    assert loaded.warnings == ()


def test_rates_in_packets_are_read_with_the_default_size_of_1500_bytes(read):
    scenario = read(tables(demands=[MODELLED | {"rate": "100pps"}]))
    assert scenario.demands[0].rate_bps == 100 * 1500 * 8


@pytest.mark.parametrize(
    ("settings", "place", "words"),
    [
        ({"hosts.0.name": "web_1"}, "hosts[0].name", 'such as "web-1"'),
        ({"hosts.0.name": "../x"}, "hosts[0].name", "letters and digits"),
        ({"hosts.0.name": 7}, "hosts[0].name", '"host-7"'),
        ({"hosts.0.name": "10.0.0.2"}, "hosts[0].name", "for an address"),
        ({"hosts.0.name": "LocalHost"}, "hosts[0].name", "means itself"),
        ({"hosts.0.name": "x" * 64}, "hosts[0].name", "63 characters"),
        ({"hosts.1.name": "Client"}, "hosts[1].name", "case does not count"),
        ({"hosts.1.node": "z"}, "hosts[1].node", 'no node "z"'),
        ({"hosts.0.command": " \n"}, "hosts[0].command", "no program"),
        ({"hosts.0.command": []}, "hosts[0].command", "no program"),
        ({"hosts.0.command": True}, "hosts[0].command", "not a command"),
        ({"hosts.0.command": ["ping", 0.2]}, "hosts[0].command[1]", "quotes"),
        ({"hosts.0.command": ["echo", "a\0"]}, "hosts[0].command", "U+0000"),
        ({"hosts.0.command": "false\recho"}, "hosts[0].command", "U+000D"),
        ({"hosts.0.command": "echo \x1b[2K"}, "hosts[0].command", "U+001B"),
        ({"hosts.0.command": "x" * 100_001}, "hosts[0].command", "100 kB"),
        ({"hosts.0.image": "--rm alpine"}, "hosts.0.image", "name of an image"),
        ({"hosts.0.ip": "10.0.0.9"}, "hosts[0].ip", "by its name"),
        ({"hosts.0.cmd": "true"}, "hosts[0].cmd", "Write command"),
        ({"hosts": HOSTS[0]}, "hosts", "[[hosts]]"),
        ({"hosts": PAIR}, "hosts", "[[hosts]]"),
        ({"hosts": [{}] * 65}, "hosts", "limit is 64"),
        ({"speed": 2}, "speed", "only be 1"),
        ({"traffic.model": "flow"}, "traffic.model", "only rates"),
        ({"traffic.packet_size": "255B"}, "traffic.packet_size", "MTU"),
        ({"traffic.packet_size": "9001B"}, "traffic.packet_size", "MTU"),
        ({"traffic.packet_size": "1000.5B"}, "traffic.packet_size", "whole number"),
        ({"traffic.load": 0.5}, "traffic.load", "no traffic to scale"),
        ({"protocol.name": "buffer-ipa"}, "hosts", "models its own traffic"),
        ({"topology.links.1.oneway": True}, "hosts", '"server" cannot reach "client"'),
        ({"demands": [{"hosts": ["client", "sever"]}]}, "demands[0].hosts", 'Did you mean "server"'),
        ({"demands": [{"hosts": ["client", "client"]}]}, "demands[0].hosts", "twice"),
        ({"demands": [{"hosts": PAIR}], "hosts.1.node": "a"}, "demands[0].hosts", "cross no link"),
        ({"demands": [{"hosts": PAIR}] * 2}, "demands[1].hosts", "demands[0] already"),
        ({"demands": [{"hosts": PAIR, "to": "b"}]}, "demands[0].to", 'is at "c"'),
        ({"demands": [{"hosts": PAIR, "transport": "none"}]}, "demands[0].transport", "programs on the hosts"),
        ({"demands": [{"hosts": PAIR, "size": "1MB"}]}, "demands[0].size", "programs on the hosts"),
        ({"demands": [{"hosts": PAIR, "trace": "absent.csv"}]}, "demands[0].trace", "programs on the hosts"),
        ({"demands": [{"from": "client", "to": "server", "rate": 0}]}, "demands[0].from", json.dumps(PAIR)),
        ({"demands": [{"from": "client", "to": "server"}]}, "demands[0].from", json.dumps(PAIR)),
        ({"events": [{"kind": "demand", "from": "client", "to": "c", "rate": 0}]}, "events[0].from", "hosts = ["),
        ({"events": [{"kind": "crash", "node": "client"}]}, "events[0].node", 'its node, "a"'),
    ],
)
def test_a_mistake_is_refused_at_its_place(refusal, settings, place, words):
    error = refusal(tables(), settings)
    assert error.place.endswith(place)
    assert words in error.problem


@pytest.mark.parametrize("command", ["echo a\n\techo 'b'", "echo \u202eevil", "a\u200bb\u2028\U000e0041 \\n"])
def test_a_command_is_shown_whole_on_one_line(command):
    shown = Host(name="h", node="a", command=command).shown_command
    assert shown.isascii()
    assert shown.isprintable()
    assert json.loads(shown) == command


def test_a_setting_gives_a_command_as_text_or_as_arguments(read):
    settings = dict(map(parse_setting, ["hosts.0.command=X=1,2 ping server", 'hosts.1.command=["a b", "", 5201]']))
    client, server = read(tables(), settings).hosts
    assert client.arguments == ("sh", "-c", "X=1,2 ping server")
    assert list(server.arguments) == shlex.split(server.shown_command) == ["a b", "", "5201"]


def test_the_stored_scenario_reads_back_equal(read):
    scenario = read(
        tables(
            topology={"links": TRIANGLE},
            hosts=[HOSTS[0] | {"command": 'echo "e\u0301 \\n"\n\ttrue\n', "pcap": True}, HOSTS[1] | {"command": ["a"]}],
            demands=[MODELLED | {"name": "server→client"}, {"hosts": PAIR, "rate": "1Mbps", "weight": 2}],
            events=[{"kind": "demand", "hosts": PAIR[::-1], "rate": "2Mbps"}],
        )
    )
    assert list(scenario.host_demands) == ["client→server", "server→client #2"]
    assert read(scenario_toml(scenario)) == scenario


def test_a_scenario_without_hosts_is_stored_without_a_word_of_them(read, diamond):
    events = [{"kind": "demand", "from": "a", "to": "d", "rate": 0}]
    assert "hosts" not in scenario_toml(read(diamond, {"events": events}))


def test_the_defaults_and_scaling_of_traffic_leave_hosts_alone(read):
    scenario = read(
        tables(
            traffic={"transport": "reno", "connections": 3, "pattern": "onoff", "load": 0.4},
            demands=[{"hosts": PAIR, "rate": "6Mbps"}, MODELLED],
            events=[{"kind": "demand", "at": "5s", "hosts": PAIR, "rate": "7Mbps"}],
        )
    )
    assert list(scenario.tcp_demands) == list(scenario.bursty_demands) == ["a→c"]
    assert [demand.rate_bps for demand in scenario.demands] == [6e6, 0.4 * 10e6, math.inf]
    assert scenario.events[0].rate_bps == 7e6


def test_traffic_start_leaves_the_split_of_hosts_alone(read):
    listed = {"hosts": PAIR, "paths": [["a", "c"], ["a", "b", "c"]], "split": [1, 3]}
    for start in ("first", "optimum"):
        scenario = read(tables(topology={"links": TRIANGLE}, demands=[listed, MODELLED], traffic={"start": start}))
        assert [demand.split for demand in scenario.host_demands.values()] == [(1, 3), None]


def test_a_series_of_matrices_changes_only_the_modelled_demand(read, tmp_path):
    (tmp_path / "series.csv").write_text("time,from,to,rate\n0s,a,c,1Mbps\n10s,a,c,2Mbps\n")
    scenario = read(tables(traffic={"file": str(tmp_path / "series.csv")}))
    assert last_rates_bps(scenario) == {"a→c": 2e6, "client→server": 10e6, "server→client": 10e6}


@pytest.mark.parametrize(
    ("keys", "changed"),
    [
        ({"from": "a", "to": "c"}, "a→c"),
        ({"from": "c", "to": "a"}, "server→client"),
        ({"from": "a", "to": "c", "name": "client→server"}, "client→server"),
        ({"hosts": "client,server"}, "client→server"),
    ],
)
def test_an_event_changes_the_demand_that_it_names(read, keys, changed):
    event = {"kind": "demand", "rate": "3Mbps"} | keys
    scenario = read(tables(demands=[MODELLED], events=[event]))
    assert [name for name, rate_bps in last_rates_bps(scenario).items() if rate_bps == 3e6] == [changed]
    assert checked_event(scenario, event) == scenario.events[0]


@pytest.mark.parametrize(
    ("links", "demands", "protocol"),
    [
        (LINE, [], "none"),
        (TRIANGLE, [], "shortest"),
        (TRIANGLE, [{"hosts": PAIR, "rate": "1Mbps"}], "shortest"),
        (TRIANGLE, [{"hosts": PAIR, "paths": [["a", "b", "c"], ["a", "c"]]}], "none"),
        (TRIANGLE, [MODELLED], "spsa"),
        (TRIANGLE, [MODELLED | {"transport": "reno"}, {"hosts": PAIR}], "none"),
    ],
)
def test_the_default_protocol_repairs_the_paths_that_netloop_found_for_hosts(links, demands, protocol):
    loaded = load_scenario(tables(topology={"links": links}, demands=demands))
    assert loaded.scenario.protocol.name == protocol
    (phrase,) = [phrase for phrase in loaded.assumed if phrase.startswith("the protocol")]
    assert protocol in phrase


def test_an_imported_network_gets_made_up_demands_only_on_request(read):
    def modelled(topology, nodes, **changes):
        hosts = [{"name": name, "node": node} for name, node in zip(PAIR, nodes, strict=True)]
        scenario = read(tables(topology=topology, hosts=hosts, **changes))
        assert list(scenario.host_demands) == ["client→server", "server→client"]
        return len(scenario.demands) - 2

    assert modelled(networkx.path_graph(3), [0, 2]) == 0
    assert modelled(networkx.path_graph(3), [0, 2], traffic={"gravity": 4}) == 4
    dumbbell = {"generator": "dumbbell", "size": 2}
    assert modelled(dumbbell, ["s1", "d1"]) == 0
    assert modelled(dumbbell, ["s1", "d1"], traffic={"load": 0.5}) == 2
    abilene = {"topohub": "sndlib/abilene"}  # its file has a demand for each pair of its 12 nodes
    assert modelled(abilene, ["NYCMng", "LOSAng"], demands=[{"hosts": PAIR, "rate": "1Mbps"}]) == 12 * 11


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"hosts": HOSTS[:1]}, '"client" is the only host'),
        ({"hosts": [HOSTS[0], HOSTS[1] | {"node": "a"}]}, "cross no link"),
        ({"traffic": {"transport": "reno"}}, "real hosts choose their own"),
        ({"traffic": {"pattern": "onoff"}, "demands": [{"hosts": PAIR, "rate": "1Gbps"}]}, "traffic.pattern is unused"),
        (
            {
                "topology": {"links": LINE, "capacity": "100Gbps", "buffer": 100},
                "demands": [
                    {"from": "a", "to": "c", "transport": "reno"},
                    *({"hosts": pair, "rate": "1Mbps"} for pair in (PAIR, PAIR[::-1])),
                ],
            },
            "too many for the real time",
        ),
    ],
)
def test_a_likely_mistake_gets_one_warning(changes, words):
    (warning,) = load_scenario(tables(**changes)).warnings
    assert words in warning


def test_links_too_fast_for_real_packets_get_a_warning_of_that_alone():
    topology = {"links": LINE, "capacity": "400Gbps", "buffer": 10**8}
    (warning,) = load_scenario(tables(topology=topology, duration="1h")).warnings
    assert "a path of 400,000 Mbit/s, and few machines forward" in warning


@pytest.mark.parametrize(
    ("settings", "sample_s"),
    [
        ({}, 0.2),
        ({"duration": "2s", "demands": [MODELLED | {"transport": "reno"}]}, 0.2),
        ({"protocol.period": "600ms"}, 0.2),
        ({"protocol.period": "300ms"}, 0.3),
        ({"protocol.period": "50ms"}, 0.05),
        ({"duration": "10000s"}, 2),  # 5,000 samples at the most
        ({"record_every": "10ms"}, 0.01),
    ],
)
def test_hosts_are_sampled_about_five_times_a_second(read, settings, sample_s):
    assert read(tables(), settings).sample_s == pytest.approx(sample_s)
