"""What the model does only in a large network: it holds a part of it, and advances a part of that."""

import random

import pytest

import netloop
from netloop.emulator.world import World

pytestmark = pytest.mark.filterwarnings("ignore")


def ring(names, hops, **demand_keys):
    """Returns a ring in which each node sends to the one this many hops away, in both directions."""
    chance, size = random.Random(1), len(names)
    paths = [[names[(start + way * hop) % size] for hop in range(hops + 1)] for start in range(size) for way in (1, -1)]
    links = [{"from": path[0], "to": path[1], "delay": f"{chance.uniform(4, 9)}ms"} for path in paths[::2]]
    demands = [{"from": path[0], "to": path[-1], "paths": [path], "rate": "330pps"} | demand_keys for path in paths]
    return {
        "duration": 1,
        "protocol": {"name": "none", "period": "10ms"},
        "record_every": 0.5,
        "topology": {"capacity": "1000pps", "buffer": 5, "links": links},
        "traffic": {"model": "packet"},
        "demands": demands,
    }


def counts(counters):
    return counters.offered, counters.dropped, counters.queue, counters.highest


def test_a_link_that_is_read_alone_has_the_counts_of_the_event_driven_kernel():
    failure = {"kind": "link", "link": ["3", "4"], "at": 0.2001, "for": 0.1, "up": False}
    faster = {"kind": "demand", "from": "10", "to": "13", "at": 0.3001, "rate": "900pps"}
    scenario = netloop.load(ring([str(number) for number in range(70)], hops=3) | {"events": [failure, faster]})
    nodes, chance = set(scenario.network.nodes), random.Random(1)
    with World(scenario, [], nodes, None).start() as fifo, World(scenario, [], nodes, None).start() as event_driven:
        event_driven.links.use_event_kernel()
        kernel, partial_reads = fifo.links._kernel, 0
        for step in range(1, 2000):
            number = chance.randrange(len(scenario.network.links))
            for world in (fifo, event_driven):
                world.loop.at(step / 4000, lambda: None)  # the loop's time moves only to a timer
                world.loop.run_until(step / 4000)
            assert counts(fifo.links.counters(number)) == counts(event_driven.links.counters(number))
            partial_reads += kernel._all_at_s < kernel.at_s
        assert fifo.links.totals() == event_driven.links.totals()
    assert partial_reads > 1800


@pytest.mark.parametrize("kernel", ["fifo", "event-driven", "tcp"])
def test_workers_that_hold_only_their_own_streams_agree_with_one_that_holds_all(workers, kernel):
    names = "abcdefghijkl"
    cross = [{"kind": "cross", "path": list(path), "rate": "200pps"} for path in ("abc", "ghijk")]
    demand_keys = {"transport": "reno"} if kernel == "tcp" else {}
    scenario = netloop.load(ring(names, hops=3, **demand_keys) | {"events": cross})
    whole, parts = workers(scenario, [names], step_s=0.5), workers(scenario, ["ab", "cde", "f", "ghijkl"], step_s=0.001)
    for run in (whole, parts):
        if kernel == "event-driven":
            for world in run.worlds.values():
                world.links.use_event_kernel()
        run.run_until(0.5)
    for nodes, world in parts.worlds.items():
        for number, link in enumerate(scenario.network.links):
            if link.source in nodes:
                assert counts(world.links.counters(number)) == counts(whole.worlds[names].links.counters(number))
    paths_through_f = 8 if kernel == "tcp" else 6  # in each direction three leave it, and TCP's ACKs add one
    assert len(parts.worlds["f"].links.hop_totals()) == paths_through_f * (7 if kernel == "tcp" else 3)
