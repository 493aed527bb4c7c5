"""Turns each row of the ABR paper's tables, as `abr_tables.toml` holds them, into a scenario and its settings."""

import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

Row = Sequence[float]

# The protocol of each table, and for two switches also the target queue of each switch.
_TWO_SWITCH_TABLES = {
    "VI": ("structured", 7, 30),
    "VII": ("structured", 10, 25),
    "VIII": ("erica-opt", 7, 30),
    "IX": ("erica-opt", 10, 25),
    "X": ("erica", 7, 30),
}
_THREE_SWITCH_SPEED_TABLES = {"XI": "structured", "XII": "erica-opt", "XIII": "erica"}
_THREE_SWITCH_DELAY_TABLES = {"XIV": "structured", "XV": "erica-opt", "XVI": "erica"}

# The bundled scenarios have the cross traffic of Table I, and of the rows of Tables XI to XIII with 0.435 packets/s.
_TABLE_II_CROSS_TRAFFIC = {"events.0.rate": "0.28pps", "events.0.states": [0.2, 0.4], "events.0.chances": [0.6, 0.4]}
_LIGHT_CROSS_TRAFFIC_AT_SWITCH_3 = {
    "events.2.rate": "0.195pps",
    "events.2.states": [0.05, 0.2, 0.4],
    "events.2.chances": [0.3, 0.5, 0.2],
}


@dataclass(frozen=True)
class Case:
    """One run that is compared with a row of the paper. Some rows are run in two ways, and so have two cases."""

    description: str  # the row's settings, as the report shows them
    scenario: str  # the name of a bundled scenario
    settings: dict[str, object]
    published: Sequence[float]  # the row's results, of which the last is the cost or the variation
    reconstructed: bool = False  # whether we had to choose some input that the paper does not give


def read_cases(*, first_rows_only: bool) -> Iterator[tuple[str, Case]]:
    """Yields the cases of all sixteen tables in the paper's order, each with its table's Roman numeral."""
    tables = tomllib.loads(Path(__file__).with_name("abr_tables.toml").read_text())
    for table, rows in tables.items():
        for row in rows[:1] if first_rows_only else rows:
            for case in _cases_of_row(table, row):
                yield table, case


def _cases_of_row(table: str, row: Row) -> Iterator[Case]:
    if table in ("I", "II"):
        yield _feedback_period_case(table, row)
    elif table == "III":
        target, *published = row
        yield Case(f"target {target}", "abr-single", {"protocol.target": target}, published)
    elif table == "IV":
        yield from _one_source_delay_cases(row)
    elif table == "V":
        yield from _two_source_delay_cases(row)
    elif table in _TWO_SWITCH_TABLES:
        yield from _two_switch_cases(table, row)
    elif table in _THREE_SWITCH_SPEED_TABLES:
        yield _three_switch_speed_case(table, row)
    else:
        delay_s, *published = row
        settings: dict[str, object] = {
            "protocol.name": _THREE_SWITCH_DELAY_TABLES[table],
            "topology.delay": f"{delay_s}s",
        }
        yield Case(f"delay {delay_s}", "abr-three-node", settings, published, reconstructed=True)


def _feedback_period_case(table: str, row: Row) -> Case:
    """Returns a case of Table I or II. The paper calls the sampling period T, and the feedback period F."""
    period_s, feedback_period_s, *published = row
    settings: dict[str, object] = {
        "protocol.period": period_s,
        "events.0.step": period_s,
        "protocol.feedback_period": feedback_period_s or period_s,
    }
    if feedback_period_s:
        description = f"T = {period_s}, F = {feedback_period_s}"
    else:
        description = f"T = {period_s}, open loop"
        settings["protocol.name"] = "open-loop"
    if table == "II":
        settings.update(_TABLE_II_CROSS_TRAFFIC)
    return Case(description, "abr-single", settings, published)


def _delays(link: int, backward_s: float, forward_s: float) -> dict[str, object]:
    return {f"topology.links.{link}.return_delay": f"{backward_s}s", f"topology.links.{link}.delay": f"{forward_s}s"}


def _one_source_delay_cases(row: Row) -> Iterator[Case]:
    """Yields a row of Table IV as it is printed, and again without its forward delay if it has one."""
    backward_s, forward_s, *published = row
    if not backward_s:
        yield Case("open loop", "abr-single", {"protocol.name": "open-loop"}, published)
        return
    description = f"delays {backward_s}, {forward_s}"
    yield Case(description, "abr-single", _delays(0, backward_s, forward_s), published)
    if forward_s:
        backward_only = _delays(0, backward_s, 0)
        yield Case(f"{description}, backward only", "abr-single", backward_only, published, reconstructed=True)


def _two_source_delay_cases(row: Row) -> Iterator[Case]:
    """Yields a row of Table V as it is printed, and again without its forward delays."""
    near_backward_s, far_backward_s, near_forward_s, far_forward_s, *published = row
    description = f"delays {near_backward_s}, {far_backward_s}, {near_forward_s}, {far_forward_s}"
    both_ways = _delays(0, near_backward_s, near_forward_s) | _delays(1, far_backward_s, far_forward_s)
    backward_only = _delays(0, near_backward_s, 0) | _delays(1, far_backward_s, 0)
    yield Case(description, "abr-two-sources", both_ways, published)
    yield Case(f"{description}, backward only", "abr-two-sources", backward_only, published, reconstructed=True)


def _two_switch_cases(table: str, row: Row) -> Iterator[Case]:
    """Yields a row of Tables VI to X. Table VI is also run with no cross traffic going on from switch 1 to switch 2."""
    protocol, first_target, second_target = _TWO_SWITCH_TABLES[table]
    first_cross_pps, second_cross_pps, *published = row
    settings: dict[str, object] = {
        "protocol.name": protocol,
        "protocol.switches.0.target": first_target,
        "protocol.switches.1.target": second_target,
        "events.0.rate": f"{first_cross_pps}pps",
        "events.1.rate": f"{second_cross_pps}pps",
    }
    description = f"cross {first_cross_pps}, {second_cross_pps}"
    yield Case(description, "abr-two-node", settings, published, reconstructed=True)
    if table == "VI":
        none_onward = settings | {"events.0.onward": 0}
        yield Case(f"{description}, none going on", "abr-two-node", none_onward, published, reconstructed=True)


def _three_switch_speed_case(table: str, row: Row) -> Case:
    """Returns a case of Tables XI to XIII, which vary the cross traffic and the speed of the third switch."""
    cross_pps, speed_pps, *published = row
    settings: dict[str, object] = {
        "protocol.name": _THREE_SWITCH_SPEED_TABLES[table],
        "topology.delay": 0,
        "topology.links.5.capacity": f"{speed_pps}pps",
        "events.0.rate": "0.4pps",
        "events.1.rate": "0.4pps",
    }
    if cross_pps < 0.4:
        settings.update(_LIGHT_CROSS_TRAFFIC_AT_SWITCH_3)
    return Case(f"cross {cross_pps}, speed {speed_pps}", "abr-three-node", settings, published, reconstructed=True)
