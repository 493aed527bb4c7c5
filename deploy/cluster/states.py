"""The phases of a real-time run and the states of its workers.

The launcher announces a *phase*, and each worker reports a *state*. The rules are:

1. The launcher goes through the phases in the order of `RULES`. It leaves a phase when every worker has reported the
   state that the phase awaits.
2. The launcher need not wait. A stop request or a failure cuts `run` short, and `stop` and `tally` have a time limit.
   It may go to `leave` from any phase, as it does when start-up fails or is stopped.
3. A worker starts as `ready`. When it hears a phase, it makes the move that the phase lists for its state. If there is
   none, it stays as it is. So a phase may be heard any number of times, and a worker never goes back.
4. A worker that reaches the end of the scenario, or fails, moves as if it had heard `stop`.
5. A worker that hears `leave` exits, in whatever state it is.

    ready ──run──► running ──stop──► finished ──tally──► tallied
      └────────────────stop─────────────▲

`tally` exists because a worker can finish while messages are still on their way to it. Once all have finished, nobody
sends any more, so the counts of messages sent and received that they report then can be compared.

This module does no I/O. The names of phases and states travel over MQTT.
"""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

Phase = Literal["gather", "run", "stop", "tally", "leave"]
State = Literal["ready", "running", "finished", "tallied"]

FIRST_PHASE: Phase = "gather"
FIRST_STATE: State = "ready"


class Rule(NamedTuple):
    """What one phase means to the workers and to the launcher."""

    moves: Mapping[State, State]  # a worker that hears the phase goes from the key to the value
    awaits: State | None  # the launcher waits for every worker to report this state
    then: Phase  # the phase that the launcher announces next


RULES: Mapping[Phase, Rule] = {
    "gather": Rule(moves={}, awaits="ready", then="run"),
    "run": Rule(moves={"ready": "running"}, awaits="finished", then="stop"),
    "stop": Rule(moves={"ready": "finished", "running": "finished"}, awaits="finished", then="tally"),
    "tally": Rule(moves={"finished": "tallied"}, awaits="tallied", then="leave"),
    "leave": Rule(moves={}, awaits=None, then="leave"),
}


def next_state(state: State, phase: Phase) -> State:
    """Returns the state of a worker after it has heard `phase` in `state`."""
    return RULES[phase].moves.get(state, state)


def is_complete(phase: Phase, states: Iterable[State]) -> bool:
    """Returns whether workers in these states have all done what the launcher waits for in `phase`."""
    awaited = RULES[phase].awaits
    return awaited is None or all(state == awaited for state in states)


def next_phase(phase: Phase) -> Phase:
    """Returns the phase that the launcher announces after this one. `leave` is final."""
    return RULES[phase].then
