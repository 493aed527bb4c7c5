"""The scenarios and speeds that the ABR protocols refuse."""

import pytest

from netloop.deploy.plan import Plan
from netloop.topologies.errors import InputError


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"protocol.levels": "1pps,0.5pps"}, "protocol.levels.*2 levels.*Give 1 or 3"),
        ({"protocol.feedback_period": "2.5s"}, "protocol.feedback_period.*not a multiple"),
        ({"traffic.model": "flow"}, 'traffic.model.*Write "packet"'),
    ],
)
def test_options_that_cannot_work_are_refused(read, changes, words):
    with pytest.raises(InputError, match=words):
        read("abr-single", changes)


def test_a_loop_with_no_delay_is_refused_at_a_speed_that_no_broker_can_keep(read):
    with pytest.raises(InputError, match=r"no delay.*--speed"):
        Plan.of(read("abr-single", {"speed": 1000}), "processes", None, None)
