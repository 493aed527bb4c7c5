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
        ("port 3 gbic", 0),
        ("E1/1", 0),
        ("GE 0/1", 0),
        ("100 Mbit/s", 100),
        ("10 Gigabit Ethernet", 10_000),
        ("10GbE", 10_000),
        ("10GBASE-LR", 10_000),
        ("100GBase-LR4", 100_000),
        ("10GigabitEthernet", 10_000),
        ("1 GigEth", 1000),
    ],
)
def test_a_speed_is_a_whole_number_with_its_unit(label, mbps):
    assert (speed_in_label(label) or 0) == mbps * 1e6


@pytest.mark.parametrize(
    ("label", "warning_count"), [("10.000 Mbit/s", 1), ("1,250 Gbps", 1), ("1,000 Mbps", 0), ("1.544 Mbps", 0)]
)
def test_a_speed_whose_mark_has_two_meanings_gets_a_warning(load_file, label, warning_count):
    loaded = load_file("n.gml", f'graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 label "{label}" ] ]')
    assert sum("two meanings" in warning for warning in loaded.warnings) == warning_count


def test_a_name_at_the_end_of_a_line_is_a_port(load_file):
    loaded = load_file("n.dot", 'graph { a -- b [taillabel="E1"] }', capacity="7Mbps")
    assert loaded.scenario.network.links[0].capacity_bps == 7e6
