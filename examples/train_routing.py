"""Trains a routing policy on `mate`, and compares it with link-slopes as the delay of control messages grows.

Run it with: uv run --extra learn examples/train_routing.py

It needs only numpy to learn. The cross-entropy method tries weights from a normal distribution, and fits the next
distribution to the best of them. The weights and the sweeps go into a new folder.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from trained_routing import HIDDEN, INPUTS, Trained, action_of

import netloop.envs

# Both networks' changes of cross traffic are brought forward into a short run. Everybody's aim is the least MLU.
SETTINGS = {
    "mate": {"duration": "150s", "events.3.at": "50s", "events.4.at": "100s", "protocol.cost": "mlu"},
    "mci": {"duration": "150s", "events.0.at": "75s", "protocol.cost": "mlu"},
}
TRAINING_DELAYS = ("0s", "1s", "4s")
FIRST_TRAINING_SEED = 1000  # the comparison uses the seeds from 1 on


@cache
def environment(delay: str):
    return netloop.envs.make_parallel("mate", SETTINGS["mate"], asynchrony={"delay": delay})


def as_weights(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return vector[:-HIDDEN].reshape(INPUTS, HIDDEN), vector[-HIDDEN:]


def mean_reward(vector: np.ndarray, seed: int) -> float:
    """Returns the mean reward of a step, over one episode at each training delay."""
    weights, rewards = as_weights(vector), []
    for delay in TRAINING_DELAYS:
        env = environment(delay)
        observations, _ = env.reset(seed=seed)
        while env.agents:
            actions = {agent: action_of(observations[agent], *weights) for agent in env.agents}
            observations, by_agent, _, _, _ = env.step(actions)
            rewards.append(by_agent[env.possible_agents[0]])  # all agents get the same
    return float(np.mean(rewards))


def train(generations: int, population: int) -> np.ndarray:
    random = np.random.default_rng(0)
    mean = np.zeros((INPUTS + 1) * HIDDEN)
    spread = np.full(len(mean), 0.3)
    with ProcessPoolExecutor(2) as pool:
        for generation in range(generations):
            tried = random.normal(mean, spread, (population, len(mean)))
            rewards = np.array(list(pool.map(partial(mean_reward, seed=FIRST_TRAINING_SEED + generation), tried)))
            best = tried[np.argsort(-rewards)[: max(population // 4, 1)]]
            mean, spread = best.mean(axis=0), best.std(axis=0) + 0.02  # the addition keeps it exploring
            print(f"generation {generation + 1}: median reward {np.median(rewards):.3f}, best {rewards.max():.3f}")
    return mean


def saved(vector: np.ndarray, file: Path) -> dict[str, object]:
    """Saves the weights, and returns the protocol that runs them."""
    hidden, output = as_weights(vector)
    np.savez(file, hidden=hidden, output=output)
    return {"name": Trained, "weights": file}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generations", type=int, default=12)
    parser.add_argument("--population", type=int, default=24)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--delays", nargs="+", default=["0s", "1s", "4s", "8s"])
    parser.add_argument("--networks", nargs="+", default=list(SETTINGS), choices=list(SETTINGS))
    parser.add_argument("--out", type=Path, default=Path("runs/trained-routing"))
    options = parser.parse_args()
    if options.out.exists():
        parser.error(f"{options.out} exists. Remove it, or give another --out.")
    options.out.mkdir(parents=True)

    vector = train(options.generations, options.population)
    protocols = {
        "trained": saved(vector, options.out / "trained_routing.npz"),
        "untrained": saved(np.zeros(len(vector)), options.out / "untrained.npz"),  # it repeats the reported split
        "link-slopes": {"name": "link-slopes"},
    }
    for network in options.networks:
        means = {}
        for name, protocol in protocols.items():
            vary, out = {"asynchrony.delay": options.delays}, options.out / f"{network}-{name}"
            study = netloop.sweep(
                network, vary, settings=SETTINGS[network], seeds=options.seeds, out=out, protocol=protocol
            )
            means[name] = study.frame("mlu_mean", "loss_ratio").set_index(["metric", "asynchrony.delay"])["mean"]
        print(f"\n{network}\n{pd.DataFrame(means).sort_index().round(4).to_string()}")


if __name__ == "__main__":
    main()
