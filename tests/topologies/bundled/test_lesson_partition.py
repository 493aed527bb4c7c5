"""`lesson-partition` follows the closed forms of docs/tutorials/lesson-partition.md. Rates are in Gbit/s."""

import pytest

NORTH, SOUTH = "north→sink", "south→sink"


def last_drop_s(run):
    drops = run.stored_run.series["drops_pps"][NORTH]
    return drops.times_s[drops.values > 0][-1]


@pytest.mark.parametrize(
    ("cross", "longest_move", "healed_s", "seed"), [(6, 0.002, 40, 31), (7, 0.003, 55, 32), (5, 0.001, 27, 33)]
)
def test_the_load_the_loss_and_the_recovery_are_as_predicted(virtual, cross, longest_move, healed_s, seed):
    settings = {"events.0.for": healed_s - 10, "events.1.rate": f"{cross}Gbps", "protocol.longest_move": longest_move}
    run = virtual("lesson-partition", settings | {"seed": seed})
    _, alone, overloaded, _ = run.summary.details["stretches"]
    load = (6 + cross) / 10
    assert alone["loss_ratio"] == pytest.approx(0, abs=1e-9)
    assert overloaded["mlu_mean"] == pytest.approx(load, rel=0.01)
    assert overloaded["loss_ratio"] == pytest.approx((1 - 1 / load) / 2, rel=0.03)

    seconds_per_share = 0.1 / longest_move
    assert last_drop_s(run) - healed_s == pytest.approx((1 / 2 - (10 - cross) / 12) * seconds_per_share, rel=0.05)
    north, south = (run.stored_run.series["offered_pps"][link] for link in (NORTH, SOUTH))
    met_s = north.times_s[(north.times_s > healed_s) & (north.values - south.values < 0.02e6)][0]
    assert met_s - healed_s == pytest.approx(cross / 24 * seconds_per_share, rel=0.07)
    assert run.mean("utilisation", SOUTH, 80) == pytest.approx((12 + cross) / 20, rel=0.01)


def test_without_the_partition_the_recovery_begins_with_the_other_traffic(virtual):
    assert last_drop_s(virtual("lesson-partition", {"events.0.nodes": []})) == pytest.approx(20 + 8.3, abs=0.4)


def test_delay_postpones_the_recovery_and_makes_the_routes_flap(virtual):
    run = virtual("lesson-partition", {"asynchrony.delay": "1s", "warmup": "60s"})
    assert last_drop_s(run) == pytest.approx(40 + 2 + 8.3, abs=0.5)
    assert run.summary.metrics["oscillation_period_s"] == pytest.approx(8.4, rel=0.05)
