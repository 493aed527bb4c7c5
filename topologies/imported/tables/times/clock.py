"""Reads times of day such as 14:05 and 2:05 PM, and minutes and seconds such as 05:30."""

import re
from itertools import pairwise

from netloop.topologies.errors import InputError
from netloop.topologies.imported.tables.times.cells import DAY_S, TimeCells

CLOCK = re.compile(
    r"(?:(\d{1,4}) days?,? )?(\d{1,4}):(\d\d)(?::(\d\d))?(?:[.,](\d{1,9}))? ?(?:([ap])\.?m\.?)?", re.IGNORECASE
)


def clock_times_s(column: TimeCells) -> list[float]:
    """Returns the seconds since the earliest time. Raises InputError if the clock may have come round."""
    stated_form = column.heading.unit.lower()
    in_minutes = bool(re.match(r"m+(in\w*)?(:|$)|s(ec\w*)?$", stated_form))
    times_s = []
    assumed_hours = False
    for cell in column.cells:
        match = CLOCK.fullmatch(cell)
        if not match or int(match[3]) > 59:
            raise column.unclear(cell)
        days, first, second, third, fraction, half_of_day = match.groups()
        in_minutes |= third is None and bool(fraction)
        if third is None and in_minutes:
            hours, minutes, seconds = 0, int(first), int(second)
        else:
            hours, minutes, seconds = int(first), int(second), int(third or 0)
            assumed_hours |= third is None and not half_of_day and not stated_form.startswith("h")
        if half_of_day:
            hours = hours % 12 + (12 if half_of_day.lower() == "p" else 0)
        hours += 24 * int(days or 0)
        times_s.append(3600 * hours + 60 * minutes + seconds + float(f"0.{fraction or 0}"))
    if assumed_hours:
        column.notes.assume(
            f"hours and minutes for times such as {column.cells[-1]}. Otherwise, head them time (mm:ss)"
        )
    # A time that is over half a round of the clock before the previous one may belong to the next round.
    round_name, round_s = ("hour", 3600) if in_minutes else ("day", DAY_S)
    for cell, (previous_s, time_s) in zip(column.cells[1:], pairwise(times_s), strict=True):
        if previous_s < round_s and previous_s - time_s > round_s / 2:
            problem = f"this could be the same {round_name} or the next. Add dates, or sort the rows."
            raise InputError(problem, column.place_of(cell))
    start_s = min(times_s)
    return [round(time_s - start_s, 9) for time_s in times_s]
