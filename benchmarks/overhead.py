"""Work that is all agent overhead, beside SimPy; and the tuner's twin."""

import importlib.util
import json
import sys
import time
from collections.abc import Iterator

from timing import PEERS, Row, agree, netloop, timed

import netloop as api
from netloop.agents.rate.tuning.surrogate import Surrogate

_SECONDS = {"abr-single": 1_200_000, "abr-three-node": 300_000}


def _model(name: str) -> str:
    scenario = api.load(name)
    protocol, network, switches = scenario.protocol, scenario.network, []
    for switch, cross in zip(protocol.switches_of(network), scenario.events, strict=True):
        policy, rates_pps = protocol.policy(switch), [rate / network.packet_bits for rate in cross.chain.rates_bps]
        switches.append(
            {"capacity_pps": switch.capacity_pps, "target": switch.target, "thresholds": policy.thresholds}
            | {"levels_pps": policy.rates_pps, "cross_pps": rates_pps, "chances": cross.chain.shares}
        )
    times = {"duration_s": _SECONDS[name], "delay_s": scenario.topology.delay_s, "feedback_s": protocol.feedback_s}
    return json.dumps(times | {"switches": switches, "onward": scenario.events[0].onward})


def rows(repeats: int) -> Iterator[Row]:
    found = importlib.util.find_spec("simpy")
    print(f"Peers for agents: {'SimPy' if found else 'none (of SimPy)'}", file=sys.stderr)
    for name in _SECONDS if found else ():
        ratios = []
        for _ in range(repeats):
            ours, summary = netloop("run", name, "--runtime=virtual", f"--duration={_SECONDS[name]}")
            theirs = timed([sys.executable, PEERS / "abr_simpy.py"], _model(name))
            agree(summary["metrics"]["cost"], float(theirs.output), 0.04, f"the cost of {name}")
            ratios.append(ours.wall_s / theirs.wall_s)
        note = (
            f"{ours.wall_s / _SECONDS[name] * 1e6:.0f} against {theirs.wall_s / _SECONDS[name] * 1e6:.0f} µs a period"
        )
        yield Row(f"`{name}`, time over SimPy's", "≤ 2×", ratios, "×", note)
    for name, feedbacks in (("abr-single", 10_000_000), ("abr-mci", 30_000)):
        yield Row(
            f"`tune {name}`, queue events a second",
            "≥ 20 million",
            [_tuning(name, feedbacks) for _ in range(repeats)],
            " million",
            "arrivals and departures",
        )


def _tuning(name: str, feedbacks: int) -> float:
    scenario = api.load(name)
    surrogate = Surrogate(scenario, scenario.protocol)
    policies, wanted = (
        [scenario.protocol.policy(s) for s in surrogate.switches],
        [(s.target, s.target) for s in surrogate.switches],
    )
    surrogate.run(policies, wanted, 100)
    hops, began_s = surrogate.packet_hops, time.perf_counter()
    surrogate.run(policies, wanted, feedbacks)
    return 2 * (surrogate.packet_hops - hops) / (time.perf_counter() - began_s) / 1e6
