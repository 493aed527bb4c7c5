"""The exact optimum, checked against reference figures and against a solver that shares no code with it."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy import optimize, special

from netloop.agents.registry import protocol_of

# For each stretch: the cost on the first paths, the optimum, and its busiest link. A separate program computed them
# from the M/M/1/K cost before netloop's solver was written. They are given to the digits that it reported.
REFERENCE = {
    "mci": [(3009, 6.947, 0.77), (7509, 8.619, 0.90)],
    "mate": [(4600, 3.241, 0.95), (4599, 2.538, 0.85), (7007, 3.179, 0.95)],
}
PACKET_BITS = 4000
NODES = "abcde"


def solve(scenario):
    return protocol_of(scenario).evaluator(scenario).solve()


@pytest.mark.parametrize("name", ["mci", "mate", "mci-paper", "mate-paper"])
def test_the_optimum_of_a_bundled_scenario_matches_the_reference(read, name):
    stretches = solve(read(name)).details["stretches"]
    for stretch, (cost_start, best, busiest) in zip(stretches, REFERENCE[name.removesuffix("-paper")], strict=True):
        assert stretch["cost_start"] == pytest.approx(cost_start, abs=1)
        assert stretch["cost_optimum"] == pytest.approx(best, abs=0.001)
        assert stretch["max_utilisation"] == pytest.approx(busiest, abs=0.01)


def test_two_equal_paths_share_a_demand_evenly(read, diamond):
    solution = solve(read(diamond))
    assert [path["rate_bps"] for path in solution.details["paths"]] == pytest.approx([12e6, 12e6], rel=1e-3)
    assert solution.metrics["cost"] == pytest.approx(4 * 0.6**2)


def test_a_network_without_traffic_costs_nothing(read, diamond):
    assert solve(read(diamond, {"demands.0.rate": 0})).metrics["cost"] == 0


def test_on_links_of_under_a_packet_a_second_the_error_bound_still_holds(read, diamond):
    metrics = solve(read(diamond, {"topology.capacity": "0.2pps", "demands.0.rate": "0.4pps"})).metrics
    # On one path, two saturated links each drop 0.2 packets a second and add a squared utilisation of 1.
    assert metrics["cost"] - metrics["cost_error"] <= 2 * (0.2 + 1) + 1e-6


class RandomNetwork:
    """A full mesh of five nodes, with three demands of three paths each. `cost` follows the cost's definition."""

    def __init__(self, seed, capacities_pps, buffers, load, failed_links):
        random = np.random.default_rng(seed)
        self.pairs = list(combinations(NODES, 2))
        self.capacity_pps = dict(zip(self.pairs, random.choice(capacities_pps, 10).tolist(), strict=True))
        self.buffer = dict(zip(self.pairs, random.choice(buffers, 10).tolist(), strict=True))
        self.demands = []
        for _ in range(3):
            source, target, x, y, z = random.permutation(list(NODES)).tolist()
            rate_pps = load * random.uniform(0.5, 1.5) * float(np.median(capacities_pps))
            self.demands.append((rate_pps, [[source, target], [source, x, target], [source, y, z, target]]))
        self.down = [tuple(sorted(paths[0])) for _, paths in self.demands[:failed_links]]

    def settings(self):
        links = [
            {"from": a, "to": b, "capacity": f"{self.capacity_pps[a, b]}pps", "buffer": self.buffer[a, b]}
            for a, b in self.pairs
        ]
        demands = [
            {"from": paths[0][0], "to": paths[0][1], "rate": f"{rate_pps}pps", "paths": paths}
            for rate_pps, paths in self.demands
        ]
        events = [{"kind": "link", "link": list(pair), "up": False} for pair in self.down]
        return {"topology.links": links, "demands": demands, "events": events}

    def cost(self, shares):
        loads_pps = {}
        for (rate_pps, paths), split in zip(self.demands, np.reshape(shares, (3, 3)), strict=True):
            for path, share in zip(paths, split, strict=True):
                for hop in pairwise(path):
                    loads_pps[hop] = loads_pps.get(hop, 0) + rate_pps * max(share, 1e-200)
        total = 0.0
        for hop, load_pps in loads_pps.items():
            pair = tuple(sorted(hop))
            load = load_pps / self.capacity_pps[pair]
            # In an M/M/1/K queue, the probability of length n is proportional to load^n.
            probabilities = special.softmax(np.arange(self.buffer[pair] + 1) * np.log(load))
            loss = 1.0 if pair in self.down else probabilities[-1]
            total += load_pps * loss + (load * (1 - loss)) ** 2
        return total

    def best_by_scipy(self, start):
        sums = optimize.LinearConstraint(np.kron(np.eye(3), np.ones(3)), 1, 1)
        result = optimize.minimize(
            lambda shares: np.log(self.cost(shares)),
            start,
            method="SLSQP",
            bounds=[(0, 1)] * 9,
            constraints=sums,
            options={"ftol": 1e-12, "maxiter": 60},
        )
        shares = np.clip(result.x, 0, 1).reshape(3, 3)
        return self.cost(shares / shares.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("capacities_pps", "buffers", "load", "failed_links"),
    [
        pytest.param([2000, 5000, 9000], [20, 100], 1, 0, id="ordinary"),
        pytest.param([2000, 5000, 9000], [100], 1e-4, 0, id="nearly idle"),
        pytest.param([2000, 5000, 9000], [100], 30, 0, id="overloaded"),
        pytest.param([2000, 5000, 9000], [1], 1, 0, id="no waiting room"),
        pytest.param([2000, 5000, 9000], [5000], 1.8, 0, id="deep buffers"),
        pytest.param([1e7, 2.5e7], [100], 1.5, 0, id="100 Gbit/s"),
        pytest.param([10, 5000, 2.5e7], [2, 1000], 1, 0, id="mixed capacities"),
        pytest.param([2000, 5000, 9000], [50], 0.7, 2, id="links down"),
    ],
)
def test_the_optimum_is_a_real_routing_that_scipy_cannot_beat(
    read, diamond, seed, capacities_pps, buffers, load, failed_links
):
    network = RandomNetwork(seed, capacities_pps, buffers, load, failed_links)
    solution = solve(read(diamond, network.settings()))
    rates_pps = np.array([path["rate_bps"] for path in solution.details["paths"]]) / PACKET_BITS
    shares = rates_pps / np.repeat([rate_pps for rate_pps, _ in network.demands], 3)
    assert shares.min() >= 0
    assert shares.reshape(3, 3).sum(axis=1) == pytest.approx(1)
    assert solution.metrics["cost"] == pytest.approx(network.cost(shares), rel=1e-6)
    for start in (np.full(9, 1 / 3), shares):
        assert solution.metrics["cost"] <= network.best_by_scipy(start) * (1 + 1e-5)
