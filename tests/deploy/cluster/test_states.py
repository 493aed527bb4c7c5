from itertools import product
from typing import get_args

import pytest

from netloop.deploy.cluster.states import (
    FIRST_PHASE,
    FIRST_STATE,
    RULES,
    Phase,
    State,
    is_complete,
    next_phase,
    next_state,
)

PHASES, STATES = get_args(Phase), get_args(State)


def test_the_launcher_goes_through_every_phase_in_order_and_stays_in_the_last():
    phases = [FIRST_PHASE]
    for _ in range(5):
        phases.append(next_phase(phases[-1]))
    assert phases == ["gather", "run", "stop", "tally", "leave", "leave"]
    assert tuple(RULES) == PHASES


@pytest.mark.parametrize(
    ("heard", "expected"),
    [
        (["gather", "run", "stop", "tally", "leave"], ["ready", "running", "finished", "tallied", "tallied"]),
        (["stop", "tally"], ["finished", "tallied"]),
        (["run", "stop", "run"], ["running", "finished", "finished"]),
        (["tally"], ["ready"]),
        (["run", "tally"], ["running", "running"]),
    ],
    ids=["a whole run", "joins as the run stops", "finishes before the others", "joins too late", "misses stop"],
)
def test_a_worker_follows_the_phases_that_it_hears(heard, expected):
    states = [FIRST_STATE]
    for phase in heard:
        states.append(next_state(states[-1], phase))
    assert states[1:] == expected


def test_a_repeated_phase_changes_nothing_and_no_phase_takes_a_worker_back():
    for state, phase in product(STATES, PHASES):
        after = next_state(state, phase)
        assert next_state(after, phase) == after
        assert STATES.index(after) >= STATES.index(state)


@pytest.mark.parametrize(
    ("phase", "awaited"), [("gather", "ready"), ("run", "finished"), ("stop", "finished"), ("tally", "tallied")]
)
def test_one_worker_in_another_state_holds_up_a_phase(phase, awaited):
    assert [state for state in STATES if is_complete(phase, [awaited, state, awaited])] == [awaited]


def test_the_launcher_waits_for_nobody_to_leave():
    assert is_complete("leave", STATES)
