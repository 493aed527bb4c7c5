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
