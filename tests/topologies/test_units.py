import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.topologies.errors import InputError
from netloop.topologies.units import Rate, Ratio, Size, Time

PACKET_BITS = 4000
UNITS = [Rate(), Rate(in_packets=True), Time(), Size(), Ratio()]


@pytest.mark.parametrize(
    ("unit", "typed", "expected"),
    [
        (Rate(), "45Mbps", 45e6),
        (Rate(), "45 Mbit/s", 45e6),
        (Rate(), " 45\u00a0mbps ", 45e6),
        (Rate(), "11,5Mbps", 11.5e6),
        (Rate(), "100Gbps", 1e11),
        (Rate(), "1e3kbps", 1e6),
        (Rate(), "2MB/s", 16e6),
        (Rate(), "2Mb/s", 2e6),
        (Rate(), "0.9pps", 3600),
        (Rate(), 0, 0),
        (Rate(in_packets=True), "4Mbps", 1000),
        (Time(), "4.6ms", 0.0046),
        (Time(), "250µs", 0.00025),
        (Time(), "10 min", 600),
        (Time(), "1.5h", 5400),
        (Time(), 600, 600),
        (Time(needs_unit=True), 0, 0),
        (Size(), "257B", 257),
        (Size(), 257, 257),
        (Size(), "1.5kB", 1500),
        (Size(), "1KiB", 1024),
        (Size(), "4000 bit", 500),
        (Ratio(), "20%", 0.2),
    ],
)
def test_a_quantity_is_read_exactly_in_its_base_unit(unit, typed, expected):
    assert unit.read(typed, PACKET_BITS) == expected


@pytest.mark.parametrize(
    ("unit", "typed", "words"),
    [
        (Rate(), 11.5, 'no unit. Write "11.5Mbps"'),
        (Rate(), "45MBps", "bits or bytes"),
        (Rate(), "1,500Mbps", "1500 or 1.500"),
        (Rate(), "45ms", "unknown unit"),
        (Rate(), "-1Mbps", "negative"),
        (Rate(), "−1Mbps", "negative"),
        (Rate(), float("inf"), "not finite"),
        (Rate(), "NaN Mbps", "not finite"),
        (Rate(), "1e999Mbps", "too large"),
        (Rate(), True, "not a number"),
        (Rate(positive=True), "0Mbps", "above zero"),
        (Time(needs_unit=True), 5, 'no unit. Write "5ms"'),
        (Time(), "5m", "unknown unit"),
        (Time(positive=True), "1e-400s", "too small"),
        (Size(), "500b", "bits or bytes"),
        (Ratio(maximum=1), 20, '"20%"'),
    ],
)
def test_an_ambiguous_or_impossible_quantity_is_refused_with_the_reason(unit, typed, words):
    with pytest.raises(InputError) as refusal:
        unit.read(typed, PACKET_BITS)
    assert words in str(refusal.value)


@given(st.sampled_from(UNITS), st.floats(1e-9, 1e14))
def test_a_written_quantity_reads_back_to_the_last_bit(unit, value):
    assert unit.read(unit.write(value), PACKET_BITS) == value


@given(
    st.sampled_from(UNITS),
    st.from_regex(r"[-+]?[0-9_.,]{1,8}(e-?[0-9]{1,5})? ?(Mbps|pps|ms|B|%|)", fullmatch=True) | st.text() | st.floats(),
)
def test_anything_typed_is_a_finite_quantity_or_an_input_error(unit, typed):
    try:
        value = unit.read(typed, PACKET_BITS)
    except InputError:
        return
    assert 0 <= value < float("inf")
