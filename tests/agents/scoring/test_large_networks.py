"""The solvers of large networks, against closed forms, and against HiGHS and Clarabel on a network that those solve."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import optimize

import netloop
from netloop.agents.registry import evaluator_of
from netloop.agents.routing.cost_functions import BY_NAME
from netloop.agents.routing.scoring import expected_costs, thinning
from netloop.agents.routing.scoring.optimum import optimum
from netloop.agents.routing.scoring.problem import Problem
from netloop.agents.scoring import path_matrix, primal_dual
from netloop.agents.scoring.large_programs import MostThroughput
from netloop.agents.scoring.optima import Best, Work
from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.agents.scoring.path_programs import LeastMlu
from netloop.agents.scoring.proportional_fairness import Claims, proportional_rates, utility
from netloop.agents.scoring.stretches import LinkArrays, Stretch

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COPIES = 6000
SHORT, LONG = 2, 7  # the links of the two paths of each copy
CAPACITY_PPS = 1000.0
WAXMAN = {"topology": {"generator": "waxman", "size": 30}, "traffic": {"gravity": 40}}


@pytest.fixture
def count_as_large(monkeypatch):
    """A function that makes every network count as large from then on."""

    def lower_the_limits():
        monkeypatch.setattr(path_matrix, "LARGE_LINKS", 0)
        monkeypatch.setattr(path_matrix, "LARGE_HOPS", 0)

    return lower_the_limits


def copies(low, high):
    """Returns demands that each have two paths of their own, at from `low` to `high` times a link's capacity."""
    links = COPIES * (SHORT + LONG)
    hop_paths = np.repeat(np.arange(2 * COPIES), [SHORT, LONG] * COPIES)
    matrix = PathMatrix(hop_paths, np.arange(links), 2 * np.arange(COPIES + 1), links)
    assert matrix.is_large
    ones = np.ones(links)
    arrays = LinkArrays(CAPACITY_PPS * ones, 1000 * ones, 0 * ones, ones > 0, 0 * ones)
    return matrix, Stretch(0, 1, arrays, np.linspace(low, high, COPIES) * CAPACITY_PPS, ())


def assert_proved(best, expected, within=1e-4):
    assert best.cost - best.error <= expected * (1 + 1e-7)
    assert expected <= best.cost * (1 + 1e-7)
    assert best.error <= within * best.cost


def test_the_papers_cost_of_54_000_links_matches_its_closed_form():
    matrix, stretch = copies(0.1, 0.9)
    # With no drops, a·x² + b·y² with x + y = d is least at d²·ab / (a + b).
    expected = ((stretch.demands_pps / CAPACITY_PPS) ** 2).sum() * SHORT * LONG / (SHORT + LONG)
    assert_proved(optimum(Problem.of(matrix, stretch, None), Work()), expected)


def test_fortz_and_thorups_cost_of_54_000_links_matches_its_closed_form():
    matrix, stretch = copies(0.7, 1.0)
    # The short path fills two pieces, at 2 × 1 and 2 × 3. Then the long one's first, at 7 × 1, is below 2 × 10.
    expected = (CAPACITY_PPS * (2 + 6) / 3 + 7 * (stretch.demands_pps - CAPACITY_PPS * 2 / 3)).sum()
    assert_proved(optimum(Problem.of(matrix, stretch, BY_NAME["fortz-thorup"]), Work()), expected)


@pytest.fixture(scope="module")
def matrix(read):
    return PathMatrix.of(read(WAXMAN).network)


def random_case(matrix, seed):
    """Returns demands, usable paths and capacities. Some demands have no rate, and some have no path."""
    random, count = np.random.default_rng(seed), len(matrix.paths_per_demand)
    demands = random.lognormal(3, 1.5, count) * (random.random(count) < 0.9)
    return demands, random.random(matrix.path_count) < 0.7, random.choice([10.0, 100, 1000], matrix.link_count)


@pytest.mark.parametrize("seed", range(3))
def test_the_least_mlu_brackets_that_of_highs(matrix, count_as_large, seed):
    demands, paths, capacities = random_case(matrix, seed)
    case = demands, paths, capacities, capacities * np.random.default_rng(seed).random(matrix.link_count)
    by_highs = LeastMlu(matrix).solve(*case, Work()).cost
    count_as_large()
    assert_proved(LeastMlu(matrix).solve(*case, Work()), by_highs)


@pytest.mark.parametrize("minimum", [0, 1, 1000], ids=["no minimum", "minimums that fit", "minimums that do not"])
def test_the_proportionally_fair_rates_match_clarabels(matrix, count_as_large, minimum):
    peaks, paths, spare = random_case(matrix, 0)
    spare[:3] = 0
    claims = Claims(peaks, np.full(len(peaks), float(minimum)), 1.0 + np.arange(len(peaks)) % 3)
    by_clarabel = proportional_rates(matrix, claims, paths, spare, Work())
    count_as_large()
    rates, served = proportional_rates(matrix, claims, paths, spare, Work()), by_clarabel > 0
    weights = claims.weights[served]
    best = utility(by_clarabel[served], weights)
    assert utility(rates[served], weights) == pytest.approx(best, abs=1e-4 * weights.sum())
    assert rates == pytest.approx(by_clarabel, rel=0.02)


@pytest.mark.parametrize("minimum_pps", [500, 800, 950])
def test_a_minimum_rate_far_above_its_fair_share_is_kept(count_as_large, minimum_pps):
    count = 11  # all on one link, so the others share equally what the first leaves
    matrix = PathMatrix(np.arange(count), np.zeros(count, int), np.arange(count + 1), 1)
    claims = Claims(np.full(count, CAPACITY_PPS), np.append(minimum_pps, np.zeros(count - 1)), np.ones(count))
    count_as_large()
    first, *others = proportional_rates(matrix, claims, np.ones(count, bool), np.array([CAPACITY_PPS]), Work())
    assert first >= minimum_pps * (1 - 1e-9)
    assert others == pytest.approx([(CAPACITY_PPS - minimum_pps) / 10] * 10, rel=2e-3)


def test_the_most_throughput_brackets_that_of_highs(matrix):
    demands, paths, capacities = random_case(matrix, 1)
    identity = np.eye(matrix.path_count)
    rows = np.vstack([matrix.on_links(identity).T, matrix.sum_by_demand(identity).T])
    bounds = [(0, None if usable else 0) for usable in paths]
    most = -optimize.linprog(-np.ones(matrix.path_count), rows, np.append(capacities, demands), bounds=bounds).fun
    scale = 1e6  # so many packets that the squared utilisations do not count
    best = MostThroughput(matrix, paths, scale * demands, scale * capacities).solve(Work()).best
    assert_proved(best, scale * (demands.sum() - most), within=MostThroughput.tolerance)


def eventful(read, cost, load):
    """Returns a network with a failed link, and with bursts of cross traffic on another."""
    first, *_, last = read(WAXMAN).network.links
    burst = {"kind": "cross", "link": list(first.ends), "rate": "40Mbps", "pattern": "onoff", "on": 1, "off": 2}
    events = [burst, {"kind": "link", "link": list(last.ends), "up": False}]
    return read(WAXMAN, {"traffic.mlu": load, "protocol.cost": cost, "events": events})


@pytest.mark.parametrize("cost", ["fortz-thorup", "mlu"])
def test_solve_brackets_the_optimum_of_highs_and_says_what_it_leaves_out(read, count_as_large, cost):
    scenario = eventful(read, cost, 1.2)
    by_highs = netloop.solve(scenario).metrics["cost"]
    count_as_large()
    solution = evaluator_of(scenario).solve()
    metrics = solution.metrics
    assert metrics["cost"] - metrics["cost_error"] <= by_highs * (1 + 1e-7) <= metrics["cost"] * (1 + 2e-7)
    assert metrics["cost_error"] <= 1e-4 * by_highs
    assert "cost_all_paths" not in metrics
    assert "only up to 6,000 links" in solution.verdict


def test_in_overload_the_throughput_gives_a_tighter_bound_that_still_holds(read, count_as_large):
    scenario = eventful(read, "paper", 3)
    small = evaluator_of(scenario).best_routing(0, Work())
    count_as_large()
    large = evaluator_of(scenario).best_routing(0, Work())
    assert small.cost - small.error < large.cost - large.error <= min(small.cost, large.cost)


def test_long_overloaded_paths_lose_what_each_queue_in_turn_would(count_as_large, mm1k_loss, monkeypatch):
    nodes = [f"n{number}" for number in range(61)]
    links = [{"from": a, "to": b} for a, b in pairwise(nodes)]
    scenario = {"topology": {"links": links}, "demands": [{"from": "n0", "to": "n60", "rate": "120Mbps"}]}
    left_pps = 30_000.0
    for _ in links:
        left_pps *= 1 - mm1k_loss(round(left_pps / 25_000, 12), 100)
    count_as_large()
    monkeypatch.delattr(thinning.Thinning, "_by_sweeps")
    assert netloop.solve(scenario).metrics["drops_pps"] == pytest.approx(30_000 - left_pps, rel=1e-5)


def test_a_crowded_run_has_its_gap_and_says_why_it_has_no_fairness(virtual, diamond, count_as_large):
    count_as_large()
    summary, stored_run = virtual(diamond, {"demands.0.rate": "60Mbps", "duration": 5, "protocol.cost": "mlu"})
    assert summary.metrics["cost_optimum"] == pytest.approx(60 / 40, rel=1e-4)
    assert summary.metrics["gap"] is not None
    assert summary.metrics["fairness"] is None
    assert any("solved only up to 6,000 links" in warning for warning in summary.warnings)
    assert netloop.open_run(stored_run.folder.path).metrics == summary.metrics


def test_a_least_mlu_that_is_not_proved_is_called_so(virtual, count_as_large, monkeypatch):
    count_as_large()
    monkeypatch.setattr(primal_dual, "_MAX_WORK", 0)
    summary, _ = virtual("mci", {"events": [], "duration": 2})
    assert any("The true one may be" in warning for warning in summary.warnings)


def test_so_is_that_of_a_single_sample(virtual, diamond, monkeypatch):
    errors = iter([0.0])  # the run's one stretch is solved first, and exactly
    monkeypatch.setattr(LeastMlu, "solve", lambda *_: Best(0.5, next(errors, 0.1)))
    summary, _ = virtual(diamond, {"demands.0.pattern": "onoff", "duration": 5})
    assert any("The true one may be 20.0% lower" in warning for warning in summary.warnings)


def test_if_the_work_runs_out_the_last_samples_still_give_the_gap(virtual, diamond, count_as_large, monkeypatch):
    whole = virtual(diamond, {"duration": 30}).summary
    count_as_large()
    monkeypatch.setattr(expected_costs, "_MAX_LARGE_WORK", 50_000)
    summary, _ = virtual(diamond, {"duration": 30})
    assert summary.metrics["gap"] == pytest.approx(whole.metrics["gap"])
    assert (summary.metrics["cost_start"], summary.metrics["settle_s"]) == (None, None)
    assert any("early samples" in warning for warning in summary.warnings)
