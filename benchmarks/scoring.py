"""Measures what it costs to score a run, beside the run itself, and the least MLU beside SciPy's `linprog`."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from random import Random

import numpy as np
from scipy import optimize, sparse
from timing import Row, require_agreement, time_netloop

import netloop
from netloop.agents.registry import evaluator_of
from netloop.agents.routing.cost_functions import BY_NAME
from netloop.agents.routing.scoring.optimum import optimum
from netloop.agents.routing.scoring.problem import Problem
from netloop.agents.scoring.network_optima import least_mlus
from netloop.agents.scoring.optima import Optima, Work
from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.agents.scoring.stretches import Stretch
from netloop.analysis.folder import RunFolder
from netloop.analysis.stored_run import StoredRun

_PROTOCOLS = ("spsa", "fdsa", "gradient", "shortest", "ecmp", "spsa")
_DAY_EVENTS = 288


def rows(repeats: int) -> Iterator[Row]:
    """Yields the cost of scoring two large networks, of comparing six runs of a day, and of the optima."""
    waxman = _waxman_with_ten_events()
    ring = netloop.load({"topology": {"generator": "ring", "size": 3000}, "duration": 10})
    with tempfile.TemporaryDirectory() as folder:
        yield _scoring_row("1,000 nodes and ten events", "≤ 0.33×", waxman, Path(folder, "waxman"), repeats)
        yield _scoring_row("a ring of 3,000 nodes", "", ring, Path(folder, "ring"), repeats)
        yield _comparison_row(Path(folder), repeats)
    yield _least_mlu_row(waxman, repeats)
    large = netloop.load({"topology": {"generator": "waxman", "size": 10_000}, "traffic": {"gravity": 20_000}})
    yield from _large_optimum_rows(large, repeats)


def _waxman_with_ten_events() -> netloop.Scenario:
    """Returns 22 s on 1,000 nodes with 2,000 demands. Every 2 s, in turn, cross traffic starts or a link fails."""
    scenario = netloop.load({"topology": {"generator": "waxman", "size": 1000}, "traffic": {"gravity": 2000}})
    random = Random(1)
    kinds = [{"kind": "cross", "rate": "40Mbps"}, {"kind": "link", "up": False}] * 5
    events = [
        kind | {"at": 2 * number, "link": random.choice(scenario.network.links).ends}
        for number, kind in enumerate(kinds, start=1)
    ]
    return netloop.load(scenario, duration=22, events=events)


def _scoring_row(name: str, target: str, scenario: netloop.Scenario, out: Path, repeats: int) -> Row:
    """Scoring is timed from reading the records to having every metric, with no stored optimum."""
    ratios, times_s = [], []
    for repeat in range(repeats):
        result = netloop.run(scenario, runtime="virtual", out=out / str(repeat))
        began_s = time.perf_counter()
        StoredRun.scored_by(evaluator_of(scenario), RunFolder(result.out))
        times_s.append(time.perf_counter() - began_s)
        ratios.append(times_s[-1] / result.summary["wall_s"])
    return Row(f"scoring {name}, over the run's time", target, ratios, "×", f"{np.median(times_s):.2g} s")


def _comparison_row(folder: Path, repeats: int) -> Row:
    """The day is Abilene's, with new cross traffic on one link every five minutes."""
    link = netloop.load("sndlib/abilene", {"traffic.load": 0.6}).network.links[0]
    events = [
        {"kind": "cross", "at": 300 * number, "link": link.ends, "rate": f"{link.capacity_bps * share:.0f}bps"}
        for number, share in enumerate(0.2 + 0.15 * np.sin(np.linspace(0, 2 * np.pi, _DAY_EVENTS)))
    ]
    day = netloop.load("sndlib/abilene", {"traffic.load": 0.6, "protocol.period": 60}, duration="24h", events=events)
    outs = [
        netloop.run(day, runtime="virtual", protocol=protocol, seed=seed, out=folder / f"day-{seed}").out
        for seed, protocol in enumerate(_PROTOCOLS)
    ]
    times_s = [time_netloop("report", *outs)[0].wall_s for _ in range(repeats)]
    return Row("`netloop report` of six runs of a day with 288 events", "< 5 s", times_s, " s")


def _least_mlu_row(scenario: netloop.Scenario, repeats: int) -> Row:
    evaluator = evaluator_of(scenario)
    matrix, stretches = evaluator.subjects.matrix, evaluator.stretches
    speed_ups = []
    for _ in range(repeats):
        began_s = time.perf_counter()
        ours = least_mlus(matrix, stretches, np.ones(matrix.path_count, bool), Optima())
        middle_s = time.perf_counter()
        theirs = [_by_linprog(matrix, stretch) for stretch in stretches]
        speed_ups.append((time.perf_counter() - middle_s) / (middle_s - began_s))
        for our_mlu, their_mlu in zip(ours, theirs, strict=True):
            require_agreement(our_mlu.cost, their_mlu, 1e-4, "the least MLU")
    return Row("the least MLUs of the 1,000 nodes, against `linprog`", "", speed_ups, "×", "which solves each afresh")


def _large_optimum_rows(scenario: netloop.Scenario, repeats: int) -> Iterator[Row]:
    """Times the optimum of each cost, with the scenario's demands and with three times as much, which do not fit."""
    evaluator = evaluator_of(scenario)
    matrix, (usual,) = evaluator.subjects.matrix, evaluator.stretches
    for cost, factor in product(("paper", "delay", "fortz-thorup", "mlu"), (1, 3)):
        stretch = replace(usual, demands_pps=factor * usual.demands_pps)
        times_s = []
        for _ in range(repeats):
            began_s = time.process_time()
            if cost == "mlu":
                (best,) = least_mlus(matrix, [stretch], np.ones(matrix.path_count, bool), Optima())
            else:
                best = optimum(Problem.of(matrix, stretch, BY_NAME.get(cost)), Work())
            times_s.append(time.process_time() - began_s)
        name = f"the optimum of 10,000 nodes, `{cost}`, {factor}× the demands"
        yield Row(name, "", times_s, " s", f"proved to within {best.error / best.cost:.1g}")


def _by_linprog(matrix: PathMatrix, stretch: Stretch) -> float:
    capacity_pps, unit_pps = stretch.links.capacity_pps, stretch.links.capacity_pps.mean()
    shape = matrix.link_count, matrix.path_count
    loads = sparse.coo_array((unit_pps / capacity_pps[matrix.hop_links], (matrix.hop_links, matrix.hop_paths)), shape)
    sums = sparse.coo_array((np.ones(matrix.path_count), (matrix.path_demands, np.arange(matrix.path_count))))
    live = stretch.live_paths(matrix)
    return optimize.linprog(
        np.append(np.zeros(matrix.path_count), 1),
        A_ub=sparse.hstack([loads, -np.ones((matrix.link_count, 1))]),
        b_ub=-stretch.cross_pps * stretch.links.up / capacity_pps,
        A_eq=sparse.hstack([sums, np.zeros((sums.shape[0], 1))]),
        b_eq=stretch.demands_pps * (sums @ live > 0) / unit_pps,
        bounds=[*((0, None if is_live else 0) for is_live in live), (0, None)],
    ).fun
