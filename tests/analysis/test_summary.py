"""The sentence on a run's timing."""

import msgspec
import pytest

from netloop.analysis.summary import Machine, timing_verdict


@pytest.fixture(scope="module")
def summary(virtual, diamond):
    return msgspec.structs.replace(virtual(diamond, {"duration": "2s"}).summary, speed=1.0)


def test_a_run_that_ended_before_it_began_is_not_called_faithful(summary):
    assert "was faithful" in timing_verdict(summary)
    assert "faithful" not in timing_verdict(msgspec.structs.replace(summary, duration_s=0.0))


def test_the_verdict_names_each_figure_of_a_machine(summary):
    machine = Machine(0, "b", clock_offset_s=7.0, clock_error_s=0.002, round_trip_s=0.004, lateness_p99_s=0.03)
    verdict = timing_verdict(msgspec.structs.replace(summary, hosts=(machine,)))
    assert '"b" has a round trip of 4 ms to the broker, a clock within 2 ms, and was 30 ms late.' in verdict
