"""`kelly` against the closed forms of proportional fairness."""

import pytest

KELLY = {"protocol.name": "kelly"}


def sent_bps(run):
    return [flow["rate_bps"] for flow in run.summary.details["flows"]]


@pytest.mark.parametrize(("count", "capacity_bps", "model"), [(2, 20e6, "packet"), (4, 10e9, "flow")])
def test_the_long_flow_of_a_parking_lot_gets_one_part_in_n_plus_1(count, capacity_bps, model, virtual, parking_lot):
    run = virtual(parking_lot(count, f"{capacity_bps}bps"), KELLY | {"traffic.model": model})
    long_bps = capacity_bps / (count + 1)
    assert sent_bps(run) == pytest.approx([long_bps] + [capacity_bps - long_bps] * count, rel=0.03)


def test_demands_share_a_link_by_their_weights(virtual, dumbbell):
    weights = {f"demands.{number}.weight": number + 1 for number in range(4)}
    assert sent_bps(virtual(dumbbell, KELLY | weights)) == pytest.approx([10e6, 20e6, 30e6, 40e6], rel=0.03)


@pytest.mark.parametrize(("steers", "expected_bps"), [(True, 20e6), (False, 10e6)])
def test_steering_pools_two_paths(steers, expected_bps, virtual, diamond):
    """With one of its paths shared, a demand that can steer leaves that path to the other demand."""
    scenario = diamond + '[[demands]]\nfrom = "b"\nto = "d"\nrate = "24Mbps"\npaths = [["b", "d"]]\n'
    run = virtual(scenario, KELLY | {"protocol.steers": steers})
    assert sent_bps(run) == pytest.approx([expected_bps] * 2, rel=0.03)


def test_a_demand_leaves_a_path_that_fails_and_comes_back_to_it(virtual, diamond):
    failure = {"at": 10, "for": 10, "kind": "link", "link": ["b", "d"], "up": False}
    run = virtual(diamond, KELLY | {"events": [failure], "duration": 30, "demands.0.rate": "100Mbps"})
    assert run.mean("rate_bps", "a→b→d", 11, 20) == 0
    assert run.mean("sent_bps", "a→d", 12, 20) == pytest.approx(20e6, rel=0.03)
    assert run.mean("sent_bps", "a→d", 23) == pytest.approx(40e6, rel=0.03)


@pytest.mark.slow
@pytest.mark.background
def test_on_mci_with_three_paths_each_rate_is_within_3_percent_of_the_solvers(virtual, read):
    demands = [{"from": one.source, "to": one.target, "rate": "60Mbps"} for one in read("mci").demands]
    run = virtual("mci", {"protocol": {"name": "kelly"}, "demands": demands, "events": [], "duration": 60})
    assert sent_bps(run) == pytest.approx(
        [flow["proportional_rate_bps"] for flow in run.summary.details["flows"]], 0.03
    )


@pytest.mark.slow
@pytest.mark.background
def test_a_path_that_cross_traffic_jams_for_long_leaves_the_other_path_full_and_is_used_again(virtual, diamond):
    jam = {"at": 5, "for": 100, "kind": "cross", "link": ["b", "d"], "rate": "40Mbps"}
    settings = {"events": [jam], "duration": 130, "demands.0.rate": "100Mbps", "traffic.model": "flow"}
    run = virtual(diamond, KELLY | settings)
    assert run.mean("sent_bps", "a→d", 20, 100) == pytest.approx(20e6, rel=0.03)
    assert run.mean("sent_bps", "a→d", 120) == pytest.approx(40e6, rel=0.03)
