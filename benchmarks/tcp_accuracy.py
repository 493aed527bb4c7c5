"""Compares TCP and the queue disciplines with ns-3's, on dumbbells. docs/studies/tcp-validation.md has the method.

In each row, the target is what ns-3 measured and the result is netloop's: utilisation, mean wait and loss.
"""

from collections.abc import Iterator
from dataclasses import replace

from dumbbells import Dumbbell, Measured, ns3_program, run_netloop, run_ns3, scenario_tables

DUMBBELLS = (
    Dumbbell("reno", 10, (40,), "fifo", buffer=33),
    Dumbbell("reno", 10, (40,), "fifo", buffer=8),
    Dumbbell("reno", 20, (40,) * 4, "fifo", buffer=67),
    Dumbbell("reno", 20, (40,) * 4, "codel"),
    Dumbbell("reno", 20, (40,) * 4, "pie"),
    Dumbbell("dctcp", 100, (2,) * 4, "threshold", thresholds=(20, 20), duration_s=4),
    Dumbbell("reno", 20, (39.98,) * 4, "fifo", buffer=67),  # the third again, with its packets in another phase
    Dumbbell("reno", 5, (100,) * 2, "fifo", buffer=100, duration_s=200),
    Dumbbell("reno", 50, (20,) * 16, "fifo", buffer=100, duration_s=20),
    Dumbbell("reno", 20, (20, 40, 60, 80), "fifo", buffer=50),
    Dumbbell("reno", 20, (40,) * 8, "red", thresholds=(10, 30)),
    Dumbbell("reno", 20, (20, 40, 60, 80), "fq-codel"),
    Dumbbell("reno", 20, (40,) * 4, "codel", ecn=True),
    Dumbbell("reno", 10, (80,) * 8, "pie", duration_s=100),
    Dumbbell("dctcp", 1000, (0.4,) * 10, "threshold", thresholds=(30, 30), duration_s=0.5),
    Dumbbell("cubic", 20, (40,) * 4, "fifo", buffer=67),
)

_UTILISATION_BOUND = 0.03
_WAIT_BOUND_SHARE, _WAIT_BOUND_S = 0.2, 1e-3  # the wait may be off by the larger of these
_LOSS_BOUND_FACTOR = 1.5
_NS3_DEVICE_PACKETS = 2  # outside its queue disc, ns-3 holds one packet in the device's queue and one on the wire


def rows(repeats: int) -> Iterator[str]:
    """Yields a row for each dumbbell, and after a miss the rows that may explain it. Seeded runs need no repeats."""
    if not ns3_program():
        return
    for dumbbell in DUMBBELLS:
        theirs = run_ns3(dumbbell)
        ours = run_netloop(scenario_tables(dumbbell)).measured
        yield _row(str(dumbbell), theirs.measured, ours)
        if not _misses(theirs.measured, ours):
            continue
        if dumbbell.transport == "reno":
            yield _row("… against `TcpNewReno`", run_ns3(dumbbell, "TcpNewReno").measured, ours)
        if dumbbell.queue == "fifo":
            same_room = replace(dumbbell, buffer=dumbbell.buffer + _NS3_DEVICE_PACKETS)
            yield _row(
                f"… with ns-3's device counted: `buffer` {same_room.buffer}",
                theirs.measured._replace(wait_s=theirs.whole_wait_s),
                run_netloop(scenario_tables(same_room)).measured,
            )


def _row(work: str, theirs: Measured, ours: Measured) -> str:
    misses = _misses(theirs, ours)
    verdict = f"**misses**: {', '.join(misses)}" if misses else "within the bounds"
    return f"| {work} | ns-3: {theirs} | {ours} | {verdict} |"


def _misses(theirs: Measured, ours: Measured) -> list[str]:
    """Returns the names of the figures that are outside their bounds."""
    misses = []
    if abs(ours.utilisation - theirs.utilisation) > _UTILISATION_BOUND:
        misses.append("utilisation")
    if abs(ours.wait_s - theirs.wait_s) > max(_WAIT_BOUND_SHARE * theirs.wait_s, _WAIT_BOUND_S):
        misses.append("wait")
    if max(ours.loss, theirs.loss) > _LOSS_BOUND_FACTOR * min(ours.loss, theirs.loss):
        misses.append("loss")
    return misses
