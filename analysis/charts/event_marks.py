"""Marks a scenario's events on a chart's time axis.

A kind of event that happens at few times gets a labelled line at each. One that happens at many would turn the chart
into hatching, so it gets short ticks on the top edge, and an entry in the legend.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from netloop.analysis.charts.frame import Frame
from netloop.analysis.charts.legend import Entry
from netloop.analysis.charts.pens import GREY, Pen
from netloop.analysis.charts.text import LINE_SPACING, shorten, text_width
from netloop.topologies.events import KINDS
from netloop.topologies.network_state import CapacityStep, MatrixStart, all_events, timeline
from netloop.topologies.scenario import Scenario

EventLabels = Mapping[str, Mapping[float, str]]  # by the kind of event, and then by time

_MAX_LINES = 12  # across one chart
_MAX_ROWS = 2  # of labels
_LABEL_GAP_PT = 5
_LINE = Pen("#666666", 0.8, ":")
_TICK = Pen(GREY, 0.4, "", "|", 4)


def event_labels(scenario: Scenario | None) -> EventLabels:
    """Returns a label, such as "cross" or "cross ends", for each kind of event and each time at which it happens.

    If one event of a kind ends just as another begins, the label is that of the beginning.
    """
    kinds = {event_type: kind for kind, event_type in KINDS.items()}
    kinds |= {MatrixStart: "matrix", CapacityStep: "capacity"}
    labels: dict[str, dict[float, str]] = {}
    for at_s, transitions in timeline(all_events(scenario) if scenario else ()):
        for transition in transitions:
            kind = kinds[type(transition.event)]
            labels.setdefault(kind, {})[at_s] = kind if transition.begins else f"{kind} ends"
    return labels


@dataclass(frozen=True)
class EventMarks:
    """The marks of one chart.

    Attributes:
        lines: The label of each line, by its time.
        ticks_s: The times of the ticks.
        ticked_kinds: The kinds of event that the ticks stand for.
    """

    lines: Mapping[float, str]
    ticks_s: list[float]
    ticked_kinds: list[str]

    @classmethod
    def until(cls, end_s: float, labels: EventLabels) -> Self:
        """Returns the marks of the events between 0 and `end_s`. The rarest kinds are the first to get lines."""
        shown = {
            kind: {at_s: label for at_s, label in by_time.items() if 0 < at_s < end_s}
            for kind, by_time in labels.items()
        }
        lines: dict[float, str] = {}
        ticks_s: set[float] = set()
        ticked_kinds = []
        for kind, by_time in sorted(shown.items(), key=lambda item: len(item[1])):
            if len(lines.keys() | by_time.keys()) <= _MAX_LINES:
                for at_s, label in by_time.items():
                    lines[at_s] = f"{lines[at_s]}, {label}" if at_s in lines else label
            else:
                ticks_s.update(by_time)
                ticked_kinds.append(kind)
        return cls(lines, sorted(ticks_s), ticked_kinds)

    @property
    def legend(self) -> list[Entry]:
        """The entry that explains the ticks, if there are any."""
        if not self.ticks_s:
            return []
        return [(f"{', '.join(self.ticked_kinds)} events ({len(self.ticks_s):,} times)", _TICK)]

    def draw_with_axes(self, frame: Frame) -> Frame:
        """Draws the frame's axes and the marks. Returns the frame, which has moved down to make room for the labels."""
        canvas = frame.canvas
        rows = self._label_rows(frame)
        row_pt = LINE_SPACING * canvas.small_font_pt
        ticks_pt = _TICK.marker_pt if self.ticks_s else 0
        frame = frame.lowered(max(len(rows) * row_pt + ticks_pt - canvas.line_pt / 2 + 1, 0)).draw_axes()
        top = frame.box.top - ticks_pt
        xs = frame.x(list(self.lines))
        canvas.strokes(xs, top, xs, frame.box.bottom, _LINE)
        xs = frame.x(self.ticks_s)
        canvas.strokes(xs, top, xs, frame.box.top, Pen(_TICK.colour, _TICK.width_pt))
        for number, row in enumerate(rows):
            for left, _, label in row:
                canvas.text(left, top - 1 - (number + 0.5) * row_pt, label, "left", small=True, colour=GREY)
        if unlabelled := len(self.lines) - sum(map(len, rows)):
            canvas.note(f"There is no room to label {unlabelled} of the {len(self.lines)} dotted lines of events.")
        return frame

    def _label_rows(self, frame: Frame) -> list[list[tuple[float, float, str]]]:
        """Puts each label in the lowest row that has room, as its left end, its right end and its text."""
        canvas = frame.canvas
        rows: list[list[tuple[float, float, str]]] = [[] for _ in range(_MAX_ROWS)]
        for at_s, full_label in self.lines.items():
            label = shorten(full_label, frame.box.width, canvas.small_font_pt)
            width = text_width(label, canvas.small_font_pt)
            left = min(max(float(frame.x(at_s)) - width / 2, frame.box.left), canvas.right - width)
            for row in rows:
                if all(left > end + _LABEL_GAP_PT or left + width < start - _LABEL_GAP_PT for start, end, _ in row):
                    row.append((left, left + width, label))
                    break
        return [row for row in rows if row]
