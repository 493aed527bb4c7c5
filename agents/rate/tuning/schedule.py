"""Works out when, within a feedback period, the surrogate's switches sample and its RM messages arrive."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netloop.agents.rate.options import AbrOptions
from netloop.agents.rate.switches import return_delay_s
from netloop.agents.rate.tuning.surrogate_kernel import APPLY_RATE, PASS_BACKWARD, PASS_FORWARD, SAMPLE, SEND
from netloop.emulator.records import Floats
from netloop.topologies.network import Network


class _Step(NamedTuple):
    """A row of the schedule. Rows sort by their fields, in this order."""

    phase_s: float
    hops_passed: int  # orders simultaneous steps as the agents do: samples (-1), then messages by distance travelled
    action: int
    connection: int
    switch: int
    age: int


def build_schedule(
    network: Network,
    options: AbrOptions,
    paths: Sequence[Sequence[int]],
    switch_links: Sequence[int],
    message_delay_s: float,
) -> tuple[Floats, NDArray[np.int64]]:
    """Returns the `phases_s` and `steps` of a `Control`, in time order.

    `paths` are the connections' links. Every message takes `message_delay_s` longer than its link's own delay.
    """

    def step_at(time_s: float, hops_passed: int, action: int, connection: int = 0, switch: int = 0) -> _Step:
        # Rounding keeps floating-point error from separating steps that are simultaneous.
        age, phase = divmod(round(time_s / options.feedback_s, 9), 1)
        return _Step(round(phase, 9) * options.feedback_s, hops_passed, action, connection, switch, int(age))

    steps = [step_at(sample * options.period_s, -1, SAMPLE) for sample in range(options.samples_per_feedback)]
    for connection, path in enumerate(paths):
        time_s = 0.0
        round_trip = _round_trip(network, path, switch_links, message_delay_s)
        for hops_passed, (action, link, delay_s) in enumerate(round_trip):
            time_s += delay_s
            if action in (SEND, APPLY_RATE):
                steps.append(step_at(time_s, hops_passed, action, connection))
            elif link in switch_links:
                steps.append(step_at(time_s, hops_passed, action, connection, switch_links.index(link)))
    steps.sort()
    rows = [(step.action, step.connection, step.switch, step.age) for step in steps]
    return np.array([step.phase_s for step in steps]), np.array(rows, np.int64)


def _round_trip(
    network: Network, path: Sequence[int], switch_links: Sequence[int], message_delay_s: float
) -> Iterator[tuple[int, int | None, float]]:
    """Yields each hop of an RM message: the action, the link that it concerns, and the delay since the last hop."""
    # The source's own node has a switch agent on the route only if the first link is controlled.
    within_first_node_s = message_delay_s if path[0] in switch_links else 0.0
    yield SEND, None, 0.0
    yield PASS_FORWARD, path[0], within_first_node_s
    for previous, link in pairwise(path):
        yield PASS_FORWARD, link, network.links[previous].delay_s + message_delay_s
    yield PASS_FORWARD, None, network.links[path[-1]].delay_s + message_delay_s  # at the destination
    for link in reversed(path):
        yield PASS_BACKWARD, link, return_delay_s(network, link) + message_delay_s
    yield APPLY_RATE, None, within_first_node_s
