"""Describes the options that a `protocol` event can change, so that the dashboard can give each one a control."""

from typing import Literal, get_args, get_origin

import msgspec
from msgspec.structs import replace

from netloop.agents.option_events import changeable_keys, protocols_by_event_name
from netloop.topologies import schema, units
from netloop.topologies.scenario import Scenario


class ChangeableOption(msgspec.Struct, frozen=True, kw_only=True):
    """An option that a `protocol` event can change, and for which the dashboard has a control."""

    protocol: str | None  # the event's `name`
    key: str
    kind: Literal["number", "whole", "bool", "choice"]
    value: float | bool | str  # at the start of the run
    restarts: bool  # whether the protocol's agents start afresh when it changes
    unit: str = ""  # of a number: "s", "bps", "pps", "B", or none. An event gives the value followed by this.
    minimum: float | None = None
    maximum: float | None = None
    positive: bool = False  # whether 0 itself is refused
    choices: tuple[str, ...] = ()


def changeable_options(scenario: Scenario) -> list[ChangeableOption]:
    """Returns the options in use that are a number, a switch or a choice, and that an event can change."""
    options = []
    for name, (protocol, own_scenario) in protocols_by_event_name(scenario).items():
        in_use = protocol._options_in_use(own_scenario.network)
        for key in changeable_keys(protocol):
            value, info = in_use.get(key), schema.key_info(type(protocol))[key]
            shown = _value_to_show(value, info.bare_type)
            if shown is None:
                continue
            restarts = protocol._restarts_for(key)
            option = ChangeableOption(protocol=name, key=key, kind="number", value=shown, restarts=restarts)
            option = _with_kind_and_bounds(option, info)
            if key == "period":
                option = replace(option, minimum=scenario.protocol.period_s)
            options.append(option)
    return options


def _value_to_show(value: object, bare_type: object) -> float | bool | str | None:
    """Returns the value if a control can show it. A user's default may be infinite, or not of the stated type."""
    if get_origin(bare_type) is Literal:
        choices = get_args(bare_type)
        return str(value) if value in choices and all(isinstance(choice, str) for choice in choices) else None
    if bare_type is bool:
        return value if isinstance(value, bool) else None
    if bare_type in (int, float) and isinstance(value, int | float):
        is_in_range = value == 0 or units.MIN_QUANTITY <= abs(value) <= units.MAX_QUANTITY
        return float(value) if is_in_range else None
    return None


def _with_kind_and_bounds(option: ChangeableOption, info: schema.KeyInfo) -> ChangeableOption:
    if get_origin(info.bare_type) is Literal:
        return replace(option, kind="choice", choices=get_args(info.bare_type))
    if info.bare_type is bool:
        return replace(option, kind="bool")
    if info.bare_type is int:
        option = replace(option, kind="whole")
    for mark in info.marks:
        if isinstance(mark, schema.Between):
            option = replace(option, minimum=mark.minimum, maximum=mark.maximum)
        elif isinstance(mark, units.Unit):
            maximum = mark.maximum if isinstance(mark, units.Ratio) and mark.maximum < units.MAX_QUANTITY else None
            option = replace(option, unit=mark.base_unit, minimum=0.0, maximum=maximum, positive=mark.positive)
    return option
