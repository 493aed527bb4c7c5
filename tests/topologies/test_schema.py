from dataclasses import dataclass
from typing import Annotated, Literal

import pytest

from netloop.topologies import schema
from netloop.topologies.errors import InputError
from netloop.topologies.units import Bps, Delay


@dataclass(frozen=True)
class Hop:
    source: Annotated[str, schema.Key("from")]
    delay_s: Delay = 0.0


@dataclass(frozen=True)
class Options:
    rate_bps: Bps = 0.0
    count: Annotated[int, schema.Between(1, 2**63 - 1)] = 1
    mode: Literal["fast", "slow"] = "fast"
    strict: bool = False
    hops: tuple[Hop, ...] = ()


def test_a_key_is_its_fields_name_without_the_unit():
    table = {"rate": "2kbps", "hops": [{"from": "a", "delay": "3ms"}]}
    assert schema.read(Options, table) == Options(rate_bps=2000, hops=(Hop("a", 0.003),))


def test_values_typed_as_text_take_their_fields_type():
    table = {"count": "9007199254740993", "mode": "Slow", "strict": "yes"}  # 2^53 + 1, which no float holds
    assert schema.read(Options, table) == Options(count=2**53 + 1, mode="slow", strict=True)


@pytest.mark.parametrize(
    ("table", "place", "words"),
    [
        ({"cuont": 2}, "cuont", 'Did you mean "count"?'),
        ({"count": 0}, "count", "whole number from 1"),
        ({"count": 2.5}, "count", "whole number"),
        ({"count": True}, "count", "not a number"),
        ({"mode": "fsat"}, "mode", 'Did you mean "fast"?'),
        ({"strict": "maybe"}, "strict", "neither true nor false"),
        ({"hops": {"from": "a"}}, "hops", "double brackets"),
        ({"hops": [{"from": "a"}, {}]}, "hops[1]", '"from" is missing'),
        ({"hops": [{"from": "a\x1b[2J"}]}, "hops[0].from", "control characters"),
    ],
)
def test_a_wrong_value_is_refused_at_its_dotted_place(table, place, words):
    with pytest.raises(InputError) as refusal:
        schema.read(Options, table)
    assert refusal.value.place == place
    assert words in refusal.value.problem
    assert str(refusal.value).isprintable()
