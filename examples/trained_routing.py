"""A small routing policy, and the protocol that runs it. train_routing.py finds its weights.

Every demand has a learner, and all of them use the same weights for each of their paths. So the policy runs on any
network, whatever it was trained on.
"""

import numpy as np

import netloop

LOAD, LOSS, QUEUE, DOWN, AGE, MEAN_LOAD, LENGTH, SHARE = range(8)  # the columns of a path in an observation
INPUTS, HIDDEN = 4, 4


def action_of(observation: np.ndarray, hidden: np.ndarray, output: np.ndarray) -> np.ndarray:
    """Returns the split that was last reported, changed for each path by a network with one hidden layer."""
    paths = observation[3:].reshape(-1, 8)
    shares, measured = paths[:, SHARE], paths[:, [LOAD, MEAN_LOAD, LOSS]]
    inputs = np.column_stack([measured - shares @ measured, paths[:, AGE]])
    changed = shares + np.tanh(inputs @ hidden) @ output if shares.any() else np.full(len(paths), 0.5)
    return np.where(paths[:, DOWN], -1.0, 2 * changed - 1)


class Trained(netloop.RoutingPolicy):
    """Routes by the weights that train_routing.py has saved."""

    weights: str | None = "trained_routing.npz"
    per_demand: bool = True

    def act(self, observation: np.ndarray, learner: netloop.Learner) -> np.ndarray:
        return action_of(observation, learner.weights["hidden"], learner.weights["output"])
