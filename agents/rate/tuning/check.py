"""Compares policies by running the real agents on the whole scenario, with seeds that the search has not used."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import stdtrit

from netloop.agents.rate.options import PolicyOptions
from netloop.agents.rate.perturbation import response_s
from netloop.agents.rate.switches import Switch
from netloop.agents.registry import agents_of
from netloop.agents.scoring.samples import Samples
from netloop.emulator.records import Floats, Records
from netloop.emulator.rng import numpy_generator
from netloop.emulator.series import records_from_chunks
from netloop.emulator.world import World
from netloop.topologies.network_state import last_stretch
from netloop.topologies.scenario import Scenario

_MIN_SEEDS = 3
_MAX_SEEDS = 30
# Work is counted in packets, for all the runs of one policy. An RM message's round trip takes as long as many packets.
_WORK_BUDGET = 3e7
_WORK_PER_MESSAGE = 400
_MIN_LOOPS = 100  # a run that is cut short lasts this long after its last event

# A candidate is wasteful if its utilisation or its loss is worse than the default policy's by more than its margin.
_UTILISATION_MARGIN = 0.01
_LOSS_MARGIN = 0.0005
_BUSY_ENOUGH = 0.97  # a utilisation of this or more never counts as wasteful

WantedRange = Callable[[Switch], tuple[int, int]]


@dataclass
class Score:
    """One policy's results, with an entry for each seed that it ran on. All policies take the seeds in one order."""

    costs: list[float] = field(default_factory=list)
    variations: list[float] = field(default_factory=list)
    utilisations: list[float] = field(default_factory=list)  # of the least used link
    losses: list[float] = field(default_factory=list)  # the share of the links' packets that were dropped
    wasteful: bool = False  # whether it was ruled out for its utilisation or its loss

    @property
    def cost(self) -> float:
        """The mean of the costs."""
        return float(np.mean(self.costs))

    @property
    def utilisation(self) -> float:
        """The mean of the utilisations."""
        return float(np.mean(self.utilisations))

    @property
    def loss(self) -> float:
        """The mean of the losses."""
        return float(np.mean(self.losses))

    def wastes_more_than(self, other: "Score") -> bool:
        """Returns whether this policy leaves a link clearly more idle than the other does, or loses clearly more."""
        too_idle = self.utilisation < min(other.utilisation - _UTILISATION_MARGIN, _BUSY_ENOUGH)
        return too_idle or self.loss > other.loss + _LOSS_MARGIN

    def excess_over(self, other: "Score") -> float:
        """Returns the lower end of the 95% confidence interval of this policy's cost less the other's."""
        differences = np.array([own - others for own, others in zip(self.costs, other.costs, strict=False)])
        error = differences.std(ddof=1) / math.sqrt(len(differences))
        return float(differences.mean() - stdtrit(len(differences) - 1, 0.975) * error)


def compare(
    scenario: Scenario,
    candidates: Mapping[str, PolicyOptions],
    links: Collection[int],
    wanted_range: WantedRange,
    on_progress: Callable[[float, float], None],
    *,
    must_not_waste: bool,
) -> tuple[str, dict[str, Score]]:
    """Returns the name of the candidate that costs least on these links, and every candidate's score.

    A candidate that is clearly worse than the best gets no more seeds. The seeds end when one is left, or the budget is
    spent. Of candidates that cost the same, the first wins. With `must_not_waste`, a candidate is ruled out if it
    wastes more than the one named "default".
    """
    # A default policy brings its own default targets.
    switches = {
        name: [switch for switch in options.switches_of(scenario.network) if switch.link in links]
        for name, options in candidates.items()
    }
    best = next(iter(candidates))
    duration_s, seed_count = _run_lengths(scenario, candidates[best], switches[best])
    seeds = numpy_generator(scenario.seed, "tune", "check").integers(2**31, size=seed_count).tolist()
    warmup_s = min(scenario.scored_from_s(duration_s), duration_s)
    scores = {name: Score() for name in candidates}
    contenders = list(candidates)
    for done, seed in enumerate(seeds, start=1):
        for name in contenders:
            trial = replace(scenario, protocol=candidates[name], seed=seed, duration_s=duration_s)
            _add_run(scores[name], trial, switches[name], wanted_range, warmup_s)
        if must_not_waste and done == _MIN_SEEDS:
            for score in scores.values():
                score.wasteful = score.wastes_more_than(scores["default"])
            contenders = [name for name in contenders if not scores[name].wasteful]
        best = min(contenders, key=lambda name: scores[name].cost)
        on_progress(done / seed_count, scores[best].cost)
        if done >= _MIN_SEEDS:
            contenders = [name for name in contenders if name == best or _may_equal(scores[name], scores[best])]
            if len(contenders) == 1:
                break
    return best, scores


def _may_equal(score: Score, best: Score) -> bool:
    """Returns whether more seeds could show that a policy is as good as the best. They cannot if it acts the same."""
    return score.excess_over(best) <= 0 and score.costs != best.costs


def _run_lengths(scenario: Scenario, options: PolicyOptions, switches: Sequence[Switch]) -> tuple[float, int]:
    """Returns the duration of a run, and the most seeds. A long scenario is cut short after its last event."""
    messages_per_s = len(scenario.demands) / options.feedback_s
    work_per_s = sum(switch.capacity_pps for switch in switches) + _WORK_PER_MESSAGE * messages_per_s
    last_event_s, _, _ = last_stretch(scenario)
    steady_s = max(_WORK_BUDGET / _MIN_SEEDS / work_per_s, _MIN_LOOPS * max(map(response_s, switches)))
    duration_s = min(scenario.duration_s, max(last_event_s, scenario.warmup_s or 0.0) + steady_s)
    affordable = int(_WORK_BUDGET / (work_per_s * duration_s))
    return duration_s, min(max(affordable, _MIN_SEEDS), _MAX_SEEDS)


def _add_run(
    score: Score, scenario: Scenario, switches: Sequence[Switch], wanted_range: WantedRange, warmup_s: float
) -> None:
    """Runs the scenario, and adds what the switches' links showed after the warm-up to the score."""
    with World(scenario, agents_of(scenario), set(scenario.network.nodes), bus=None) as world:
        with world.start().loop.running():
            world.loop.step(scenario.duration_s)
        records = records_from_chunks(world.recorder.take())

    samples = Samples(records, scenario.duration_s, events_s=())
    scored = samples.window(warmup_s, scenario.duration_s)

    def means(metric: str) -> Floats:
        return scored.mean(samples.table(metric, [switch.name for switch in switches]))

    queues = [_queue_samples(records, switch, warmup_s) for switch in switches]
    costs = [_cost(queue, *wanted_range(switch)) for queue, switch in zip(queues, switches, strict=True)]
    score.costs.append(float(np.mean(costs)))
    score.variations.append(math.sqrt(sum(queue.var() for queue in queues)))
    score.utilisations.append(float(means("utilisation").min()))
    offered_pps = means("offered_pps").sum()
    score.losses.append(float(means("drops_pps").sum() / offered_pps) if offered_pps else 0.0)


def _queue_samples(records: Records, switch: Switch, warmup_s: float) -> Floats:
    """Returns the queue lengths that a switch sampled after the warm-up, or else its last one."""
    queue = records.get("queue", {}).get(switch.name)
    if queue is None:  # its node was down throughout
        return np.zeros(1)
    return queue.values[queue.times_s >= min(warmup_s, queue.times_s[-1])]


def _cost(queue: Floats, low: int, high: int) -> float:
    """Returns the mean distance of the samples from the range."""
    return float(np.abs(queue - queue.clip(low, high)).mean())
