import pytest

from netloop.topologies.imported.speed_labels import speed_in_label


@pytest.mark.parametrize(
    ("label", "mbps"),
    [
        ("2x10Gb/s", 20_000),
        ("OC48/STM16", 2488.32),
        ("STM-4x2", 1244.16),
        ("10-34 Mb/s", 34),
        ("1GE Link", 1000),
        ("T1", 1.544),
        ("1,000 Mbps", 1000),
        ("TAT-14", 0),
        ("1Q 2003", 0),
    ],
)
def test_speeds_are_found_in_labels(label, mbps):
    assert (speed_in_label(label) or 0) == pytest.approx(mbps * 1e6)


@pytest.mark.parametrize(
    ("label", "mbps"),
    [
        ("1544000 kbps", 1544),
        (".5 Gbps", 500),
        ("1e3 Mbps", 1000),
        ("1 000 Mbps", 1000),
        ("1000000 bps", 1),
        ("10G x 4", 40_000),
        ("10 Gig", 10_000),
        ("1000BASE-T", 1000),
        ("cable 5m", 0),
    ],
)
def test_a_speed_is_a_whole_number_with_its_unit(label, mbps):
    assert (speed_in_label(label) or 0) == mbps * 1e6
