"""The network's state at any time of a run, as the scenario's events make it."""

from bisect import bisect_right
from functools import lru_cache

from netloop.topologies.network_state import NetworkState, timeline
from netloop.topologies.scenario import Scenario

_CACHED_STATES = 4


class StateHistory:
    """Gives the state at any time. Times with no event between them share one object, which nobody may change."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._timeline = list(timeline(scenario.events))
        self._times_s = [at_s for at_s, _ in self._timeline]
        self._cached_state_after = lru_cache(_CACHED_STATES)(self._state_after)

    def at(self, time_s: float) -> NetworkState:
        """Returns the state after all events up to and including `time_s`."""
        return self._cached_state_after(bisect_right(self._times_s, time_s))

    def _state_after(self, moments: int) -> NetworkState:
        state = NetworkState(self._scenario)
        for _, transitions in self._timeline[:moments]:
            state.apply(transitions)
        return state
