"""`traffic.start`, and a demand's own `split`."""

import pytest

import netloop

UNEVEN = {"topology.links.0.capacity": "10Mbps", "topology.links.1.capacity": "10Mbps", "demands.0.rate": "10Mbps"}


def test_a_run_that_starts_at_the_optimum_has_no_gap_from_the_first_sample(virtual, diamond):
    run = virtual(diamond, UNEVEN | {"traffic.start": "optimum", "duration": 1})
    # Squared loads are least when each path's share goes with its squared capacity.
    assert run.stored_run.scenario.demands[0].split == pytest.approx((0.2, 0.8), abs=1e-6)
    assert run.summary.metrics["cost_start"] == pytest.approx(run.summary.metrics["cost_optimum"])
    assert run.mean("offered_pps", "a→c") == pytest.approx(2000, rel=0.1)


def test_a_run_folder_keeps_its_start_until_settings_change_the_scenario(virtual, read, diamond):
    folder = virtual(diamond, UNEVEN | {"traffic.start": "optimum", "duration": 1}).stored_run.folder.path
    assert read(folder).demands[0].split == pytest.approx((0.2, 0.8), abs=1e-6)
    faster = {f"topology.links.{number}.capacity": "20Mbps" for number in (0, 1)}
    assert read(folder, faster).demands[0].split == pytest.approx((0.5, 0.5), abs=1e-6)
    assert read(folder, {"traffic.start": "first"}).demands[0].starting_shares == (1, 0)


def test_a_protocol_that_does_not_route_starts_on_the_first_paths_with_a_warning(write_scenario, diamond):
    with pytest.warns(UserWarning, match="erica does not route"):
        scenario = netloop.load(write_scenario(diamond), {"traffic.start": "optimum"}, protocol="erica")
    assert scenario.demands[0].starting_shares == (1, 0)


@pytest.mark.parametrize("split", [[1], [0, 0], [1, 1, 1], [-1, 2]])
def test_a_split_that_does_not_fit_the_paths_is_refused(read, diamond, split):
    with pytest.raises(netloop.InputError, match="split"):
        read(diamond, {"demands.0.split": split})
