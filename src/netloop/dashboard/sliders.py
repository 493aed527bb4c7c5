"""The values at which the page's sliders stop, and the values that are in force.

Most sliders stop at round numbers that lie evenly on a logarithmic scale, so one slider sets small and large values.
"""

import math
from typing import Any

import msgspec

from netloop.agents.changeable_options import ChangeableOption
from netloop.analysis.stored_protocol import stored_changeable_options
from netloop.dashboard.scene import longest_period_s, longest_round_trip_s
from netloop.topologies import units
from netloop.topologies.network_state import NetworkState
from netloop.topologies.scenario import Scenario

_ROUND_NUMBERS = (1, 1.1, 1.2, 1.4, 1.5, 1.8, 2, 2.2, 2.5, 2.8, 3, 3.5, 4, 4.5, 5, 5.5, 6, 7, 8, 9)
_STEPS = 100

# The delay slider reaches the larger of these. A slow routing loop breaks at some tens of periods, and a rate loop
# with a short period at a few round trips.
_MAX_DELAY_PERIODS = 200
_MAX_DELAY_ROUND_TRIPS = 20

_OPTION_REACH = 30  # an option's slider reaches this factor below and above its starting value
_MAX_REACH_TO_BOUND = 10_000  # it reaches an upper bound that is within this factor

_UNITS = {"s": units.Time(), "bps": units.Rate(), "pps": units.Rate(in_packets=True), "B": units.Size()}


class Sliders:
    """The controls of one scenario's asynchrony, and of its protocols' options."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._options = stored_changeable_options(scenario)

    def for_page(self) -> dict[str, Any]:
        """Returns `delay_stops_s`, which the jitter's slider has too, and `options`, each with its `stops`."""
        scenario = self._scenario
        longest_s = max(
            _MAX_DELAY_PERIODS * longest_period_s(scenario),
            _MAX_DELAY_ROUND_TRIPS * longest_round_trip_s(scenario),
            _OPTION_REACH * max(scenario.asynchrony.delay_s, scenario.asynchrony.jitter_s),
        )
        end_s = _round_numbers(longest_s, 10 * longest_s)[0]
        return {
            "delay_stops_s": [0.0, *_round_numbers(end_s / 1e6, end_s)[-_STEPS:]],
            "options": [msgspec.structs.asdict(option) | {"stops": self._stops(option)} for option in self._options],
        }

    def option_values(self, state: NetworkState) -> list[object]:
        """Returns the value in force of each option of `for_page`. A number is in the option's unit."""
        values = []
        for option in self._options:
            value = state.protocol_options.get(option.protocol, {}).get(option.key, option.value)
            if option.unit in _UNITS and isinstance(value, str):
                value = _UNITS[option.unit].read(value, self._scenario.network.packet_bits)
            values.append(value)
        return values

    def _stops(self, option: ChangeableOption) -> list[float]:
        """Returns the values of a numeric option's slider, which include its starting value."""
        if option.kind not in ("number", "whole"):
            return []
        start = float(option.value)
        lowest = -math.inf if option.minimum is None else option.minimum
        highest = math.inf if option.maximum is None else option.maximum
        usual = abs(start) or self._usual_size(option)
        if highest - lowest <= _OPTION_REACH * usual:
            stops = _even_steps(lowest, highest)
        else:
            reach = highest if usual < highest <= _MAX_REACH_TO_BOUND * usual else _OPTION_REACH * usual
            sizes = _round_numbers(usual / _OPTION_REACH, reach)
            stops = [0.0, reach if reach == highest else start, *sizes]
            if start < 0 or -math.inf < lowest < 0:
                stops += [-size for size in sizes]
        if option.kind == "whole":
            stops = list(map(round, stops))
        allowed = {stop for stop in stops if lowest <= stop <= highest and (stop or not option.positive)}
        return sorted(allowed | {start})

    def _usual_size(self, option: ChangeableOption) -> float:
        """Returns the middle of the scale for an option that starts at 0."""
        network = self._scenario.network
        slow_bps = min(link.capacity_bps for link in network.links) / _OPTION_REACH
        by_unit = {
            "s": self._scenario.protocol.period_s,
            "bps": slow_bps,
            "pps": slow_bps / network.packet_bits,
            "B": network.packet_bits / 8,
        }
        return by_unit.get(option.unit, _OPTION_REACH if option.kind == "whole" else 1.0)


def _round_numbers(lowest: float, highest: float) -> list[float]:
    """Returns the round numbers between two positive ones, twenty in each decade."""
    powers = range(math.floor(math.log10(lowest)), math.floor(math.log10(highest)) + 1)
    numbers = (float(f"{number}e{power}") for power in powers for number in _ROUND_NUMBERS)
    return [number for number in numbers if lowest <= number <= highest]


def _even_steps(lowest: float, highest: float) -> list[float]:
    return [float(f"{lowest + (highest - lowest) * step / _STEPS:.6g}") for step in range(_STEPS + 1)]
