"""Reads each demand's deliveries from what packet links counted."""

from collections.abc import Sequence

import numpy as np

from netloop.agents.scoring.deliveries import Delays, Deliveries
from netloop.agents.scoring.distribution import Observations
from netloop.agents.scoring.samples import Samples
from netloop.emulator import accounting
from netloop.emulator.records import Floats, Records


def packet_deliveries(records: Records, samples: Samples, demands: Sequence[str]) -> Deliveries:
    """Returns the deliveries of the demands of these names."""
    sent, delivered, lost, delay_sums_s, wait_sums_s = (
        samples.counts(metric, demands)
        for metric in (
            accounting.SENT,
            accounting.DELIVERED,
            accounting.LOST,
            accounting.DELAY_SUM,
            accounting.WAIT_SUM,
        )
    )
    histograms, bins = _bins(records)
    by_demand = []
    if len(demands) <= accounting.MAX_DEMANDS_WITH_PERCENTILES:
        by_demand = [bins.only(histograms == accounting.FIRST_DEMAND + number) for number in range(len(demands))]
    delays, waits = bins.only(histograms == accounting.ALL_DELAYS), bins.only(histograms == accounting.ALL_WAITS)
    return Deliveries(sent, delivered, lost, Delays(delay_sums_s, wait_sums_s, delays, waits, by_demand))


def _bins(records: Records) -> tuple[Floats, Observations]:
    """Returns every recorded bin as an observation at the bin's mean, and the histogram that each belongs to."""
    columns = records.get(accounting.DELAY_BINS)
    if not columns:
        nothing = np.zeros(0)
        return nothing, Observations(nothing, nothing, nothing, nothing)
    from_s, histograms, means_s, packets = (columns[name].values for name in accounting.BIN_COLUMNS)
    return histograms, Observations(from_s, columns["packets"].times_s, means_s, packets)
