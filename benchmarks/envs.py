"""Measures the environments of `netloop.envs`, beside a plain `Simulation` of `link-slopes` on the same scenario.

The times are processor times. The environments and the peer take turns in one process, so that a change in the
machine's speed affects them alike. Actions are random, so they move traffic and overload links in every step.
"""

import gc
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import psutil
from timing import Row

import netloop.envs

_TARGETS = {"mate": 1000, "mci": 200}  # steps a second
_STEPS = {"mate": 2000, "mci": 280}  # so that `mci` stays in its first stretch, and the optimum is solved beforehand
_TURNS = 10
_RESETS = 100
_EPISODES_FOR_GROWTH = 3000
_KINDS = {"`make`": netloop.envs.make, "`make_parallel`": netloop.envs.make_parallel}
_PEER = "`Simulation` of `link-slopes`"


def rows(repeats: int) -> Iterator[Row]:
    """Yields the speed of steps and resets, and what many episodes add to the process."""
    for scenario, target in _TARGETS.items():
        runs = [_steps_a_second(scenario) for _ in range(repeats)]
        for name in (*_KINDS, _PEER):
            wanted = "" if name == _PEER else f"≥ {target / 1000:g}"
            yield Row(f"{name} on `{scenario}`, steps", wanted, [run[name] / 1000 for run in runs], " thousand/s")
    for name, make in _KINDS.items():
        yield Row(f"{name} on `mate`, reset", "< 10 ms", [_reset_ms(make("mate")) for _ in range(repeats)], " ms")
    yield _growth()


def _random_action(env: Any) -> Any:
    if hasattr(env, "agents"):
        return {agent: env.action_space(agent).sample() for agent in env.agents}
    return env.action_space.sample()


def _steps_a_second(scenario: str) -> dict[str, float]:
    steps = _STEPS[scenario] // _TURNS
    turns: dict[str, Callable[[], object]] = {}
    for name, make in _KINDS.items():
        env = make(scenario)
        env.reset(seed=1)
        env.step(_random_action(env))
        turns[name] = partial(_play, env, [_random_action(env) for _ in range(steps)])
    with netloop.Simulation(scenario, protocol="link-slopes") as simulation:
        turns[_PEER] = partial(simulation.advance, steps)
        times_s = dict.fromkeys(turns, 0.0)
        for _ in range(_TURNS):
            for name, turn in turns.items():
                began_s = time.process_time()
                turn()
                times_s[name] += time.process_time() - began_s
    return {name: _STEPS[scenario] / time_s for name, time_s in times_s.items()}


def _play(env: Any, actions: list[Any]) -> None:
    for action in actions:
        env.step(action)


def _reset_ms(env: Any) -> float:
    """Returns the mean time of a reset that ends an episode in progress."""
    env.reset()
    total_s = 0.0
    for _ in range(_RESETS):
        env.step(_random_action(env))
        began_s = time.process_time()
        env.reset()
        total_s += time.process_time() - began_s
    return 1000 * total_s / _RESETS


def _growth() -> Row:
    """Returns how much memory a run of short episodes adds, after as many again have warmed up the allocator."""
    env, process = netloop.envs.make("mate"), psutil.Process()
    readings = []
    for _ in range(2):
        for _ in range(_EPISODES_FOR_GROWTH):
            env.reset()
            env.step(_random_action(env))
        gc.collect()
        readings.append((process.memory_info().rss / 2**20, threading.active_count(), process.num_fds()))
    memory_mb, threads, files = (after - before for before, after in zip(*readings, strict=True))
    note = f"{threads} more threads and {files} more files"
    return Row(f"memory added by {_EPISODES_FOR_GROWTH:,} episodes on `mate`", "0", [memory_mb], " MB", note)
