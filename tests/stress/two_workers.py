"""Runs a scenario as two workers of a real-time run do, but stepped together in this process, with no broker."""

from contextlib import ExitStack
from itertools import chain

import numpy as np

from netloop.agents.registry import agents_of, evaluator_of
from netloop.analysis.evaluated_run import evaluate_run
from netloop.emulator.bus import codec
from netloop.emulator.bus.interface import Received
from netloop.emulator.series import records_from_chunks
from netloop.emulator.world import World

STEPS = 200  # messages cross only between steps, so many are late, as on a busy machine


class StepBus:
    """Keeps what one worker sends, with the nodes that it is for, until the end of the step."""

    def __init__(self, nodes):
        self.nodes = set(nodes)
        self.sent = []

    def send_envelope(self, envelope, nodes):
        self.sent.append((Received(control=[envelope]), set(nodes)))

    def send_data(self, message, nodes):
        decoded = codec.unpack(codec.pack(message), type(message))
        self.sent.append((Received(data=[decoded]), set(nodes) - self.nodes))


def run_in_two_workers(scenario, random):
    """Divides the nodes at random, and returns the `EvaluatedRun` of both workers' records."""
    nodes = random.sample(scenario.network.nodes, len(scenario.network.nodes))
    cut = random.randrange(1, len(nodes))
    with ExitStack() as stack:
        worlds = {
            bus: stack.enter_context(World(scenario, agents_of(scenario), bus.nodes, bus).start())
            for bus in (StepBus(nodes[:cut]), StepBus(nodes[cut:]))
        }
        for now_s in np.linspace(0, scenario.duration_s, STEPS + 1).tolist():
            for world in worlds.values():
                world.loop.run_until(now_s)
            deliver(worlds, now_s)
        for world in worlds.values():
            world.write_pending(world.recorder)
        records = records_from_chunks(chain.from_iterable(world.recorder.take() for world in worlds.values()))
    return evaluate_run(records, evaluator_of(scenario))


def deliver(worlds, now_s):
    for sender in worlds:
        sent, sender.sent = sender.sent, []
        for received, nodes in sent:
            for bus, world in worlds.items():
                if nodes & bus.nodes:
                    world.receive(received, now_s)
