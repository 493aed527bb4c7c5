"""The references that protocols are scored against in each stretch: the least MLU, and two kinds of fair rate."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from netloop.agents.scoring.ack_load import as_steady_streams
from netloop.agents.scoring.claims import Claimants
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.optima import WORK_BUDGET, Best, Optima, TooMuchWorkError, Work, unsolved
from netloop.agents.scoring.path_matrix import LARGE_HOPS, LARGE_LINKS, Indices, Mask, PathMatrix
from netloop.agents.scoring.path_programs import LeastMlu, max_min_over_paths
from netloop.agents.scoring.stretches import Stretch
from netloop.emulator import accounting
from netloop.emulator.records import Floats
from netloop.topologies.scenario import Scenario

_MAX_FAIR_WORK = 10 * WORK_BUDGET  # for one stretch. Many thousands of crowded demands would take hours.
_FILLING_WORK_PER_HOP = 100
_MAX_SOLVED_SAMPLES = 200  # for the least MLU, in stretches whose capacities vary
_MAX_SOLVED_BURSTY_SAMPLES = 1500  # the same with bursty demands, whose ratios are spread more widely


def least_mlu(solver: LeastMlu, matrix: PathMatrix, stretch: Stretch, paths: Mask, work: Work) -> Best:
    """Returns the least MLU of the stretch's demands over the live ones among `paths`, with mean cross traffic."""
    live_paths = stretch.live_paths(matrix) & paths
    cross_pps = stretch.cross_pps * stretch.links.up
    return solver.solve(stretch.demands_pps, live_paths, stretch.links.capacity_pps, cross_pps, work)


def least_mlus(matrix: PathMatrix, stretches: Sequence[Stretch], paths: Mask, optima: Optima) -> list[Best | None]:
    """Returns the least MLU of each stretch, or None for one that the budget or the user left unsolved."""
    solver = LeastMlu(matrix)

    def solve(index: int, work: Work) -> Best | float:
        best = least_mlu(solver, matrix, stretches[index], paths, work)
        return best if best.error else best.cost  # run folders hold an answer with no error as a plain number

    answers = optima.for_stretches("the least MLU", [_key(one, paths) for one in stretches], Best | float, solve)
    return [Best(answer, 0.0) if isinstance(answer, float) else answer for answer in answers]


def values_of(bests: Sequence[Best | None]) -> list[float | None]:
    """Returns the least MLUs without their errors."""
    return [None if best is None else best.cost for best in bests]


def inexact_least_mlus(bests: Sequence[Best | None]) -> list[str]:
    """Returns a sentence if some least MLU is not proved to be exact, in a list that is otherwise empty."""
    errors = [best.error / best.cost for best in bests if best and not best.is_exact]
    if not errors:
        return []
    return [f"The least MLU is the best that was found within the budget. The true one may be {max(errors):.1%} lower."]


def every_least_mlu(matrix: PathMatrix, stretches: Sequence[Stretch], paths: Mask, optima: Optima) -> list[Best | None]:
    """Returns the least MLU of each stretch, or None for one that does not state all its rates.

    No stretch is left out to save work. It uses `optima` only to report progress.
    """
    solver = LeastMlu(matrix)
    least = []
    for number, stretch in enumerate(stretches):
        optima.on_progress("the least MLU", number, len(stretches))
        least.append(least_mlu(solver, matrix, stretch, paths, Work()) if stretch.has_stated_rates else None)
    return least


def as_sent(run: MeasuredRun) -> list[Stretch]:
    """Returns the run's stretches with the rates that were sent as their demands, so that sending less gains nothing.

    Those are means in which each sample counts by its traffic, so that a time of silence does not lower them.
    TCP cross traffic becomes steady streams, at the mean rates that it carried.
    """
    found = []
    tcp_cross_pps = _tcp_cross_pps(run)
    for stretch, window in zip(run.demanded_stretches, run.windows, strict=True):
        is_closed_loop = run.scenario.tcp_demands or run.hosts_sent[window.rows].any()
        if run.own_traffic or is_closed_loop or run.withheld_pps[window.rows].any():
            sending_pps = run.sending_pps[window.rows]
            weights = window.seconds * sending_pps.sum(axis=1)
            stretch = replace(stretch, demands_pps=weights @ sending_pps / (weights.sum() or 1))
        if stretch.tcp_cross:
            stretch = _with_tcp_cross_at(run, stretch, np.nan_to_num(window.mean(tcp_cross_pps)))
        found.append(stretch)
    return found


def _tcp_cross_pps(run: MeasuredRun) -> Floats:
    """Returns what each of `run.tcp_cross` carried in each sample."""
    return run.samples.counts(accounting.ACKED, list(run.tcp_cross)) / run.samples.spans_s[:, None]


def _with_tcp_cross_at(run: MeasuredRun, stretch: Stretch, rates_pps: Floats) -> Stretch:
    """Returns the stretch with steady streams in place of its TCP cross traffic. The rates follow `run.tcp_cross`."""
    by_subject = dict(zip(run.tcp_cross, rates_pps.tolist(), strict=True))
    cross = list(stretch.cross)
    for stream in stretch.tcp_cross:
        cross += as_steady_streams(stream, by_subject[stream.subject], run.scenario.network)
    return replace(stretch, cross=tuple(cross), tcp_cross=())


def least_mlu_by_sample(
    run: MeasuredRun,
    least_by_stretch: Sequence[float | None],
    solve: Callable[[Sequence[Stretch]], Sequence[float | None]],
) -> Floats:
    """Returns the least MLU of what was sent in each sample, or NaN where it is unknown.

    `least_by_stretch` has the least MLU of each stretch that `as_sent` returns. `solve` gives that of others.

    Rates that a controller limits change within a stretch, and so do bursty demands and capacities that follow a trace.
    With one path for each demand, the result is then still exact. With more, the stretch's value is scaled by the total
    that a limited sample sent, and samples with bursts or capacities of their own are solved by themselves.

    So are those of a run with TCP demands or with real hosts' traffic. If it has no choice of paths, the least MLU is
    the one that was measured.
    """
    least = run.by_sample([np.nan if value is None else value for value in least_by_stretch])
    capacity_varies = run.by_sample([bool(stretch.varying) for stretch in run.stretches]) > 0
    if run.own_traffic:  # what such agents send is known only over whole stretches
        return np.where(capacity_varies, np.nan, least)
    is_limited = run.withheld_pps.any()
    if run.has_closed_loop_demands and not run.has_choice_of_paths:
        # What a source sent in one sample can reach the busiest link in the next, so only the link's count is exact.
        return np.asarray(run.loads.max(axis=1))
    is_bursty = bool(run.scenario.bursty_demands) or run.has_closed_loop_demands
    if not (is_limited or is_bursty or capacity_varies.any()):
        return least
    matrix, sent_stretches = run.load_matrix, as_sent(run)
    cross_loads = run.by_sample([stretch.cross_pps for stretch in sent_stretches]) / run.capacity_pps
    if not run.has_choice_of_paths:
        sent_pps = run.by_sample([stretch.live_paths(matrix) * run.paths.astype(float) for stretch in run.stretches])
        sent_pps *= run.sending_pps[:, matrix.path_demands]
        return np.asarray((matrix.on_links(sent_pps) / run.capacity_pps + cross_loads).max(axis=1))
    if is_limited:
        solved_pps = run.by_sample([float(stretch.demands_pps.sum()) or np.inf for stretch in sent_stretches])
        cross_alone = cross_loads.max(axis=1)
        least = cross_alone + (least - cross_alone) * run.sending_pps.sum(axis=1) / solved_pps
    rows = np.flatnonzero(capacity_varies | is_bursty)
    least[rows] = np.nan
    max_solved = _MAX_SOLVED_BURSTY_SAMPLES if is_bursty else _MAX_SOLVED_SAMPLES
    if len(rows) > max_solved:  # evenly spaced ones could all fall at one point of a trace's cycle
        rows = np.sort(np.random.default_rng(0).choice(rows, max_solved, replace=False))
    least[rows] = np.array(solve(_samples_as_stretches(run, rows)), float)
    return least


def _samples_as_stretches(run: MeasuredRun, rows: Indices) -> list[Stretch]:
    """Returns the stretch of each of these samples, with that sample's own capacities and rates."""
    stretch_numbers = run.by_sample(range(len(run.stretches))).astype(int)
    tcp_cross_pps = _tcp_cross_pps(run)
    found = []
    for row in rows:
        stretch = run.stretches[stretch_numbers[row]]
        up = np.isfinite(run.capacity_pps[row])
        capacity_pps = np.where(up, run.capacity_pps[row], stretch.links.capacity_pps)
        links = replace(stretch.links, capacity_pps=capacity_pps, up=up)
        stretch = replace(stretch, links=links, demands_pps=run.sending_pps[row])
        found.append(_with_tcp_cross_at(run, stretch, tcp_cross_pps[row]))
    return found


def fair_rates(run: MeasuredRun, demands_fit: Sequence[bool], optima: Optima) -> list[Floats | None]:
    """Returns `max_min_rates_of` for each of the run's stretches.

    `demands_fit` says in which stretches some split is known to carry every demand. Those need no solving.
    """
    matrix = run.subjects.matrix
    crowded = [stretch for stretch, fit in zip(run.demanded_stretches, demands_fit, strict=True) if not fit]
    solved = iter(max_min_rates_of(run.scenario, matrix, crowded, run.paths, optima))
    return [
        stretch.demands_pps * ~stretch.cut_off(matrix, run.paths) if fit else next(solved)
        for stretch, fit in zip(run.demanded_stretches, demands_fit, strict=True)
    ]


def max_min_rates_of(
    scenario: Scenario, matrix: PathMatrix, stretches: Sequence[Stretch], paths: Mask, optima: Optima
) -> list[Floats | None]:
    """Returns the max-min fair rates of each stretch over `paths`, or None for one that would take too much work.

    Those of the demands are followed by those of the stretch's `tcp_cross`.
    """

    def solve(index: int, work: Work) -> Floats | None:
        claimants = Claimants.of(scenario, matrix, stretches[index], paths)
        if (paths == matrix.is_first_path).all():
            work.spend(_FILLING_WORK_PER_HOP * len(matrix.hop_links))
            return claimants.max_min_on_first_paths()
        if matrix.is_large:
            return None
        work.limit = _MAX_FAIR_WORK
        try:
            return max_min_over_paths(
                claimants.matrix, claimants.peak_pps, claimants.paths, claimants.spare_pps, work, claimants.shares
            )
        except TooMuchWorkError:
            return None

    keys = [_key(stretch, paths) for stretch in stretches]
    return optima.for_stretches("the fair rates", keys, np.ndarray | None, solve)


def unsolved_fair_rates(
    matrix: PathMatrix, paths: Mask, fair_pps: Sequence[Floats | None], optima: Optima
) -> list[str]:
    """Returns a sentence on why some stretches have no max-min fair rates, in a list that is otherwise empty."""
    sentences = unsolved("the fair rates", fair_pps, interrupted=optima.interrupted)
    if sentences and matrix.is_large and (paths != matrix.is_first_path).any() and not optima.interrupted:
        return [
            "There are no max-min fair rates, and so no fairness, where the demands may not fit. With a choice "
            f"of paths, they are solved only up to {LARGE_LINKS:,} links, or {LARGE_HOPS:,} hops in all paths together."
        ]
    return sentences


def proportional_rates_of(
    scenario: Scenario, matrix: PathMatrix, stretches: Sequence[Stretch], paths: Mask, optima: Optima
) -> list[Floats | None]:
    """Returns the proportionally fair rates of each stretch over `paths`, or None for one that is left unsolved."""
    from netloop.agents.scoring.proportional_fairness import Claims, proportional_rates  # it imports SciPy

    def solve(index: int, work: Work) -> Floats | None:
        claimants = Claimants.of(scenario, matrix, stretches[index], paths)
        claims = Claims(claimants.peak_pps, claimants.min_pps, claimants.weights)
        rates_pps = proportional_rates(claimants.matrix, claims, claimants.paths, claimants.spare_pps, work)
        return None if rates_pps is None else rates_pps[: len(scenario.demands)]

    keys = [_key(stretch, paths) for stretch in stretches]
    return optima.for_stretches("the proportionally fair rates", keys, np.ndarray | None, solve)


def _key(stretch: Stretch, paths: Mask) -> str:
    return f"{stretch.key} over {paths.sum()} paths"
