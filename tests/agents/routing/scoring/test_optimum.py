"""The exact optimum, checked against reference figures and against a solver that shares no code with it."""

from collections import Counter
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy import optimize, special

import netloop
from netloop.agents.registry import evaluator_of

# For each stretch: the cost on the first paths, the optimum, and its busiest link. A separate program computed them
# from the M/M/1/K cost before netloop's solver was written. They are given to the digits that it reported.
REFERENCE = {
    "mci": [(3009, 6.947, 0.77), (7509, 8.619, 0.90)],
    "mate": [(4600, 3.241, 0.95), (4599, 2.538, 0.85), (7007, 3.179, 0.95)],
}
PACKET_BITS = 4000
NODES = "abcde"


def solve(scenario):
    return evaluator_of(scenario).solve()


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

    def loss(self, hop, load_pps):
        pair = tuple(sorted(hop))
        if pair in self.down:
            return 1.0
        # In an M/M/1/K queue, the probability of length n is proportional to load^n.
        return special.softmax(np.arange(self.buffer[pair] + 1) * np.log(load_pps / self.capacity_pps[pair] + 1e-200))[
            -1
        ]

    def cost(self, shares):
        """Sends each path's traffic through its links again and again, until their losses have settled."""
        losses = {}
        for _ in range(100):
            loads_pps = Counter()
            for (rate_pps, paths), split in zip(self.demands, np.reshape(shares, (3, 3)), strict=True):
                for path, share in zip(paths, split, strict=True):
                    left_pps = rate_pps * max(share, 0)
                    for hop in pairwise(path):
                        loads_pps[hop] += left_pps
                        left_pps *= 1 - losses.get(hop, 0)
            earlier, losses = losses, {hop: self.loss(hop, load_pps) for hop, load_pps in loads_pps.items()}
            if all(abs(loss - earlier.get(hop, 0)) < 1e-13 for hop, loss in losses.items()):
                break
        return sum(
            load_pps * losses[hop] + (load_pps * (1 - losses[hop]) / self.capacity_pps[tuple(sorted(hop))]) ** 2
            for hop, load_pps in loads_pps.items()
        )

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
    by_scipy = min(network.best_by_scipy(start) for start in (np.full(9, 1 / 3), shares))
    cost, error = solution.metrics["cost"], solution.metrics["cost_error"]
    assert cost - error <= by_scipy * (1 + 1e-9)  # the proved bound
    assert cost <= by_scipy * (1 + 1e-3)  # and where nothing is proved, the local search is as good as SciPy's


def line(count, **keys):
    nodes = [f"n{number}" for number in range(count + 1)]
    links = [{"from": a, "to": b} for a, b in pairwise(nodes)]
    demands = [{"from": nodes[0], "to": nodes[-1], "rate": "120Mbps"}]
    return {"topology": {"capacity": "100Mbps", "links": links}, "demands": demands} | keys


@pytest.mark.filterwarnings("ignore:.*sends more")
@pytest.mark.parametrize("links", [3, 60])  # long paths are solved in another order
def test_a_packet_that_is_lost_costs_once(mm1k_loss, links):
    left_pps = 30_000.0
    for _ in range(links):
        left_pps *= 1 - mm1k_loss(round(left_pps / 25_000, 12), 100)
    metrics = netloop.solve(line(links)).metrics
    assert metrics["drops_pps"] == pytest.approx(30_000 - left_pps)  # for three links, 5,000 + 248 + 143
    assert metrics["cost_error"] == 0  # with one path there is nothing to choose


@pytest.mark.filterwarnings("ignore:.*sends more")
def test_a_burst_that_crosses_two_links_is_lost_once_too(mm1k_loss):
    burst = {"kind": "cross", "path": ["n0", "n1", "n2"], "rate": "25Mbps", "pattern": "onoff", "on": 1, "off": 3}
    scenario = line(2, events=[burst])
    scenario["demands"][0]["rate"] = "50Mbps"
    passed = 1.5 * (1 - mm1k_loss(1.5, 100))
    passed *= 1 - mm1k_loss(round(passed, 12), 100)
    assert netloop.solve(scenario).metrics["drops_pps"] == pytest.approx(25_000 * (1.5 - passed) / 4)


@pytest.mark.parametrize("cost", ["paper", "delay", "fortz-thorup"])
def test_bursty_cross_traffic_costs_its_mean_over_the_states(read, diamond, cost):
    """The reference is a search over the one free share, with steady cross traffic at each state's rate."""
    burst = {"kind": "cross", "link": ["b", "d"], "rate": "4Mbps", "pattern": "onoff", "on": 1, "off": 2}
    settings = {"protocol.cost": cost, "demands.0.rate": "22Mbps"}

    def mean_cost(by_b_mbps):
        paths = ["a", "b", "d"], ["a", "c", "d"]
        rates = by_b_mbps, 22 - by_b_mbps
        demands = [
            {"from": "a", "to": "d", "rate": f"{rate}Mbps", "paths": [path]}
            for rate, path in zip(rates, paths, strict=True)
        ]
        events = [{"kind": "cross", "link": ["b", "d"], "rate": "12Mbps", "for": 1}]
        stretches = solve(read(diamond, {"protocol.cost": cost, "demands": demands, "events": events})).details[
            "stretches"
        ]
        return stretches[0]["cost"] / 3 + stretches[1]["cost"] * 2 / 3

    searched = optimize.minimize_scalar(mean_cost, bounds=(3, 11), options={"xatol": 1e-3})
    metrics = solve(read(diamond, settings | {"events": [burst]})).metrics
    assert metrics["cost"] == pytest.approx(searched.fun, rel=1e-4)
    assert metrics["cost_error"] < 1e-3 * metrics["cost"]


def test_cross_traffic_with_too_many_states_to_list_is_not_called_exact(read, diamond):
    bursts = [
        {"kind": "cross", "name": str(n), "link": ["b", "d"], "rate": "0.5Mbps", "pattern": "onoff"} for n in range(7)
    ]
    few, many = (solve(read(diamond, {"events": bursts[:count]})).verdict for count in (6, 7))
    assert ("not proved" in few, "not proved" in many) == (False, True)


@pytest.mark.filterwarnings("ignore:the cost is not convex")
def test_on_links_too_slow_to_be_convex_the_optimum_is_below_the_start_and_not_called_exact():
    ring = [("ash", "elm", 2.5), ("elm", "fir", 10), ("fir", "oak", 2.5), ("oak", "ash", 10)]
    links = [{"from": a, "to": b, "capacity": f"{capacity}bps"} for a, b, capacity in ring]
    solution = solve(netloop.load({"topology": {"links": links}, "traffic": {"gravity": 12}}))
    assert solution.metrics["cost"] <= solution.metrics["cost_start"]
    assert "not proved" in solution.verdict


def test_fortz_and_thorups_optimum_carries_a_demand_that_is_tiny_beside_the_capacities(read, diamond):
    settings = {"protocol.cost": "fortz-thorup", "topology.capacity": "1e9pps", "demands.0.rate": "1pps"}
    # Either path has two links, each with a slope of 1.
    assert solve(read(diamond, settings)).metrics["cost"] == pytest.approx(2, rel=1e-4)
