"""Follows each demand along its paths over flow links, by what each link recorded of its M/M/1/K queue.

In each sample, a path delivers what it was sent, times the share that each of its links passed on. Its mean delay is
the sum of its links' mean delays. The distribution of the delay has no closed form, so `delay_draws` samples it.
"""

import numpy as np

from netloop.agents.scoring.delay_draws import FlowQueues, draw_delays
from netloop.agents.scoring.deliveries import Delays, Deliveries
from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.agents.scoring.samples import Samples
from netloop.agents.scoring.stretches import Stretch
from netloop.agents.scoring.subjects import Subjects
from netloop.agents.scoring.varying_capacity import set_sample_service_times
from netloop.emulator import accounting
from netloop.emulator.records import Floats


def flow_deliveries(subjects: Subjects, samples: Samples, stretches: list[Stretch], packet_bits: float) -> Deliveries:
    """Returns the deliveries in these stretches. Traffic counts as delivered or lost in the sample that sent it."""
    matrix = subjects.matrix
    loss, ahead, lowest_load, highest_load = (
        samples.table(metric, subjects.links, hold=True)
        for metric in (accounting.LINK_LOSS, accounting.LINK_AHEAD, accounting.LINK_LOWEST, accounting.LINK_HIGHEST)
    )
    service_s, buffer, propagation_s = np.zeros((3, *loss.shape))
    stretch_numbers = np.zeros(len(loss), np.intp)
    for number, stretch in enumerate(stretches):
        rows = samples.window(stretch.start_s, stretch.end_s).rows
        service_s[rows] = 1 / stretch.links.capacity_pps
        buffer[rows] = stretch.links.buffer
        propagation_s[rows] = stretch.links.delay_s
        stretch_numbers[rows] = number
    if any(stretch.varying for stretch in stretches):
        offered_pps = samples.table("offered_pps", subjects.links)
        set_sample_service_times(service_s, offered_pps, samples, stretches, packet_bits)

    sent = np.maximum(samples.table(accounting.PATH_SENT, subjects.paths), 0) * samples.spans_s[:, None]
    lost = lost_on_paths(matrix, sent, loss)
    delivered = sent - lost
    fixed_s = matrix.along_paths(propagation_s)
    delays_s, waits_s = delays_on_paths(matrix, ahead, service_s, fixed_s)

    queues = FlowQueues(service_s, buffer, ahead, lowest_load, highest_load)
    observations = draw_delays(matrix, samples, stretch_numbers, queues, fixed_s, delivered)
    by_demand = matrix.sum_by_demand
    delays = Delays(by_demand(delivered * delays_s), by_demand(delivered * waits_s), *observations)
    return Deliveries(by_demand(sent), by_demand(delivered), by_demand(lost), delays)


def lost_on_paths(matrix: PathMatrix, sent: Floats, loss: Floats) -> Floats:
    """Returns how many of the packets that were sent on each path are lost, given the share that each link loses."""
    with np.errstate(divide="ignore"):  # a failed link passes nothing on, and the logarithm of that is −∞
        return np.asarray(sent * -np.expm1(matrix.along_paths(np.log1p(-np.minimum(loss, 1)))))


def delays_on_paths(matrix: PathMatrix, ahead: Floats, service_s: Floats, fixed_s: Floats) -> tuple[Floats, Floats]:
    """Returns each path's mean delay, and the part of it that is spent waiting. `fixed_s` is the paths' propagation."""
    waits_s = matrix.along_paths(ahead * service_s)
    return waits_s + fixed_s + matrix.along_paths(service_s), waits_s
