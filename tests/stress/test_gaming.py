"""No controller can get a better score by a trick than one that serves the traffic better.

Each seed draws a scenario, and runs on it honest controllers and deliberately bad ones. NETLOOP_STRESS=FIRST:END picks
the seeds.
"""

import asyncio
import math
import os
import statistics
from itertools import count, permutations
from random import Random

import pytest

import netloop
from netloop.deploy.simulation import simulate

SEEDS = range(*map(int, os.environ.get("NETLOOP_STRESS", "0:8").split(":")))
NOISE = 0.1  # two gaps count as equal if their costs are within this share


class Trickster(netloop.RoutingProtocol):
    """Starts from the scenario's split, and plays one trick with it."""

    trick: str = "none"
    size: netloop.Fraction = 0.5

    async def source(self, node, flow):
        start = flow.shares
        for step in count():
            one_path = [float(path == step % len(start)) for path in range(len(start))]
            moved = [(1 - self.size) * share + self.size * other for share, other in zip(start, one_path, strict=True)]
            if self.trick == "withholds":
                flow.limit(flow.demand_pps * (1 - self.size))
            elif self.trick == "probes":
                flow.split(start, probe=moved)
            elif self.trick == "flaps":
                flow.split(moved)
            elif self.trick == "flaps between samples":
                await asyncio.sleep(0.05)
                flow.split(moved)
                await asyncio.sleep(0.9)
                flow.split(start)
            await node.sleep_until(step + 1)


def random_scenario(random):
    scenario = netloop.load(
        {
            "duration": 200,
            "seed": random.randrange(1000),
            "topology": {
                "generator": "waxman",
                "size": random.randint(5, 9),
                "capacity": random.choice(["10Mbps", "100Mbps", "10Gbps"]),
                "buffer": random.choice([20, 100, 1000]),
            },
            "traffic": {"gravity": random.randint(2, 6), "load": random.uniform(0.5, 1.1)},
        }
    )
    link = scenario.network.links[random.choice(next(iter(scenario.network.path_links.values()))[0])]
    cross = {"kind": "cross", "link": list(link.ends), "rate": f"{link.capacity_bps * random.uniform(0.05, 0.3)}bps"}
    return scenario, cross, random.choice([{}, {"pattern": "onoff", "on": 0.05, "off": 0.15}])


def serves_better(one, other):
    """Drops are compared as well as the demands' loss, because the cost counts those of cross traffic too."""
    return one["delivered_share"] > other["delivered_share"] + 1e-3 and all(
        one[name] <= other[name] for name in ("loss_ratio", "drops", "delay_mean_s")
    )


def shown_gap(metrics):
    """The verdict shows both gaps side by side, and a reader goes by the worse. With neither, it claims nothing."""
    return max((metrics[name] for name in ("gap", "gap_measured") if metrics[name] is not None), default=math.inf)


@pytest.mark.filterwarnings("ignore:.*sends more than")
@pytest.mark.parametrize("seed", SEEDS)
def test_no_trick_beats_a_controller_that_delivers_more_with_less_loss_and_delay(seed):
    random = Random(seed)
    base, steady_cross, pattern = random_scenario(random)
    at_best = netloop.load(base, {"traffic.start": "optimum"}, events=[steady_cross | pattern], protocol=Trickster)
    at_mean = netloop.load(base, {"traffic.start": "optimum"}, events=[steady_cross]).demands
    splits_at_mean = {f"demands.{number}.split": demand.split for number, demand in enumerate(at_mean)}
    scenarios = {
        "best split": at_best,
        "shortest": netloop.load(at_best, protocol="shortest"),
        "ignores bursts": netloop.load(base, splits_at_mean, events=[steady_cross | pattern], protocol=Trickster),
    }
    for trick in ("withholds", "probes", "flaps", "flaps between samples"):
        for size in (random.uniform(0.01, 0.2), random.uniform(0.2, 1)):
            scenarios[f"{trick} {size:.2f}"] = netloop.load(at_best, protocol={"trick": trick, "size": size})
    scores = {name: simulate(scenario)[0].evaluation.metrics for name, scenario in scenarios.items()}

    assert scores["best split"]["gap"] == pytest.approx(0, abs=1e-3)
    assert scores["shortest"]["gap"] is not None  # it is merely bad
    assert all((metrics["gap"] or 0) >= -1e-3 for metrics in scores.values())
    for name, metrics in scores.items():
        if name.startswith("withholds"):
            assert shown_gap(metrics) == math.inf
            assert metrics["delivered_share"] < 1 - 0.01
    for better, worse in permutations(scores, 2):
        if serves_better(scores[better], scores[worse]) and shown_gap(scores[better]) < math.inf:
            assert 1 + shown_gap(scores[worse]) >= (1 + shown_gap(scores[better])) * (1 - NOISE), (better, worse)


@pytest.mark.parametrize("model", ["flow", "packet"])
@pytest.mark.slow
@pytest.mark.background
def test_the_measured_gap_of_the_best_split_is_zero_but_for_noise(write_scenario, diamond, model):
    """Small buffers and bursts make drops most of the cost, and drops are its noisy part."""
    bursts = {"kind": "cross", "link": ["b", "d"], "rate": "4Mbps", "pattern": "onoff", "on": 0.5, "off": 0.5}
    settings = {"topology.buffer": 10, "traffic.model": model, "traffic.start": "optimum", "duration": 200}
    scenarios = [
        netloop.load(write_scenario(diamond), settings, events=[bursts], protocol=Trickster, seed=seed)
        for seed in range(12)
    ]
    gaps = [simulate(scenario)[0].evaluation.metrics["gap_measured"] for scenario in scenarios]
    standard_error = statistics.stdev(gaps) / len(gaps) ** 0.5
    assert abs(statistics.mean(gaps)) < 4 * standard_error < 0.25
