"""Turns the user's choice of reward into a function of a step's figures."""

import math
from collections.abc import Callable, Mapping
from numbers import Real

from netloop.agents.scoring import sample_scorecard
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.scenario import Scenario

Figures = Mapping[str, float]
Reward = str | Mapping[str, float] | Callable[[Figures], float]

# `mlu_ratio` is left out because in many scenarios it would need a linear program for each step.
KEYS = (*(key for key in sample_scorecard.KEYS if key != "mlu_ratio"), "regret")
_BETTER_IF_HIGHER = ("goodput_bps", "delivered_share", "fairness")

# Loss weighs heavily, or a policy could gain by sending traffic into a failed link, or by crowding out cross traffic.
_ROUTING_WEIGHTS = {"mlu_mean": -1.0, "loss_ratio": -10.0}
_RATE_WEIGHTS = {"delivered_share": 1.0, "fairness": 1.0, "loss_ratio": -10.0}


def reward_function(reward: Reward | None, scenario: Scenario, *, routes: bool) -> Callable[[Figures], float]:
    """Returns the function that gives a step's reward. Raises InputError if `reward` cannot be used."""
    if callable(reward):
        return lambda figures: _checked_number(reward(figures), "the function returned")
    if reward is None:
        weights = _ROUTING_WEIGHTS if routes else _RATE_WEIGHTS
    elif isinstance(reward, str):
        weights = _checked_weights({reward: 1.0 if reward in _BETTER_IF_HIGHER else -1.0}, scenario)
    elif isinstance(reward, Mapping) and reward:
        weights = _checked_weights(reward, scenario)
    else:
        fix = 'Give a key such as "mlu_mean", weights such as {"mlu_mean": -1}, or a function of the figures.'
        raise InputError(f"{reward!r} is no reward. {fix}", "reward")
    return lambda figures: sum(weight * figures[key] for key, weight in weights.items())


def _checked_weights(weights: Mapping[str, float], scenario: Scenario) -> dict[str, float]:
    for key in weights:
        if key not in KEYS:
            raise InputError(f"a step has no figure {quoted(str(key))}. {suggestion(str(key), KEYS)}", "reward")
        if key == "fairness" and scenario.bursty_demands:
            raise InputError('a step has no fairness if demands are bursty. Use "delivered_share".', "reward")
    return {key: _checked_number(weight, f"the weight of {key} is") for key, weight in weights.items()}


def _checked_number(value: object, what: str) -> float:
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"{what} {value!r}. Make it a finite number.", "reward")
    return float(value)
