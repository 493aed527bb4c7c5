"""Marks a scenario's events on a chart's time axis."""

import math
from collections.abc import Mapping

from matplotlib.axes import Axes

from netloop.topologies.events import KINDS
from netloop.topologies.network_state import timeline
from netloop.topologies.scenario import Scenario

_MAX_LABELS = 9  # across one axis


def event_labels(scenario: Scenario | None) -> dict[float, str]:
    """Returns a label, such as "cross" or "cross ends", for each time at which an event begins or ends.

    If several do so at one time, the label is that of the last.
    """
    if scenario is None:
        return {}
    kinds = {event_type: kind for kind, event_type in KINDS.items()}
    labels = {}
    for at_s, transitions in timeline(scenario.events):
        last = transitions[-1]
        kind = kinds[type(last.event)]
        labels[at_s] = kind if last.begins else f"{kind} ends"
    return labels


def mark_events(axes: Axes, labels: Mapping[float, str], end_s: float) -> None:
    """Draws a dotted line at each event between 0 and `end_s`. A label too close to the previous one is left out."""
    transform = axes.get_xaxis_transform()  # x is in seconds, and y runs from 0 at the bottom to 1 at the top
    times_s = [at_s for at_s in labels if 0 < at_s < end_s]
    axes.vlines(times_s, 0, 1, transform=transform, colors="#666666", linewidth=0.8, linestyles=":")
    last_label_s = -math.inf
    for at_s in times_s:
        if at_s > last_label_s + end_s / _MAX_LABELS:
            axes.text(at_s, 1.01, labels[at_s], transform=transform, ha="center", fontsize=8, color="#555555")
            last_label_s = at_s
