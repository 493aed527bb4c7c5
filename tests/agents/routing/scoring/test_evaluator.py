"""The metrics and the verdict of a routing run."""

import asyncio

import pytest

import netloop


def test_a_routing_that_stays_congested_has_the_mm1k_cost_and_never_settles(virtual, diamond, mm1k_loss):
    metrics = virtual(diamond, {"protocol.name": "shortest"}).summary.metrics
    first = 1.2 * (1 - mm1k_loss(1.2, 100))  # each link's utilisation
    second = first * (1 - mm1k_loss(round(first, 12), 100))
    cost = 5000 * (1.2 - second) + first**2 + second**2
    assert (metrics["cost"], metrics["gap"]) == pytest.approx((cost, cost / (4 * 0.6**2) - 1))
    assert (metrics["drops_end_s"], metrics["settle_s"]) == (None, None)


def test_drops_and_settling_count_from_the_last_event(virtual, diamond):
    burst = {"at": 10, "for": 20, "kind": "cross", "link": ["b", "d"], "rate": "20Mbps"}
    summary = virtual(diamond, {"protocol.name": "ecmp", "events": [burst]}).summary
    assert [(part["start_s"], part["end_s"]) for part in summary.details["stretches"]] == [(0, 10), (10, 30), (30, 60)]
    assert summary.metrics["drops"] == pytest.approx(20 * 3000, rel=0.03)  # 8,000 offered and 5,000 served
    assert (summary.metrics["drops_end_s"], summary.metrics["settle_s"]) == (0, 0)


def test_the_verdict_says_when_even_the_optimum_overloads_a_link(virtual, diamond):
    verdicts = [
        virtual(diamond, {"demands.0.rate": rate}).stored_run.evaluation.verdict for rate in ("24Mbps", "60Mbps")
    ]
    assert ["do not fit" in verdict for verdict in verdicts] == [False, True]


class Fixed(netloop.RoutingProtocol):
    """Keeps `share` on the first path, sends no more than `cap_pps`, and follows `probe` in place of the split."""

    share: netloop.Fraction = 0.5
    cap_pps: netloop.Pps = 1e12
    probe: netloop.Fraction | None = None

    async def source(self, node, flow):
        probe = None if self.probe is None else [self.probe, 1 - self.probe]
        flow.split([self.share, 1 - self.share], probe=probe)
        flow.limit(self.cap_pps)


class FlapsBetweenSamples(netloop.RoutingProtocol):
    async def source(self, node, flow):
        while True:
            await asyncio.sleep(0.1)
            flow.split([1, 0])
            await asyncio.sleep(0.8)
            flow.split([1, 1])
            await asyncio.sleep(0.1)


@pytest.fixture
def run(virtual, write_scenario, diamond):
    def run(protocol, settings=None):
        summary, stored_run = virtual(netloop.load(write_scenario(diamond), settings, protocol=protocol))
        return summary.metrics, stored_run.evaluation

    return run


def test_under_bursts_the_controller_that_drops_less_has_the_lower_gap(run):
    burst = {"kind": "cross", "link": ["b", "d"], "rate": "6Mbps", "pattern": "onoff", "on": "0.2s", "off": "0.4s"}
    settings = {"duration": 400, "demands.0.rate": "16Mbps", "events": [burst]}
    (at_mean, _), (careful, _) = (run(Fixed, settings | {"protocol.share": share}) for share in (0.4, 0.1))
    assert at_mean["drops"] > 10 * careful["drops"]
    assert at_mean["gap"] > careful["gap"] > 0
    assert at_mean["gap_measured"] == pytest.approx(at_mean["gap"], rel=0.4)  # the last tenth has about 67 bursts


def test_sending_less_than_the_demand_gives_no_gap_and_says_so_first(run):
    metrics, evaluation = run(Fixed, {"protocol.cap": "1500pps"})
    assert (metrics["gap"], metrics["gap_measured"], metrics["settle_s"]) == (None, None, None)
    assert metrics["delivered_share"] == pytest.approx(0.25)
    assert metrics["mlu_ratio_p50"] == pytest.approx(1, abs=0.05)  # against the best split of what was sent
    assert evaluation.verdict.startswith("There is no gap, because sources sent less")


def test_a_demand_that_is_cut_off_gives_no_gap_and_is_named_first(run):
    failures = [{"at": 30, "kind": "link", "link": ["a", node], "up": False} for node in "bc"]
    metrics, evaluation = run("ecmp", {"events": failures})
    assert (metrics["gap"], metrics["gap_measured"]) == (None, None)
    assert metrics["delivered_share"] == pytest.approx(24 / 54)
    assert evaluation.verdict.startswith("The demand a→d has no live path from 30 s to 60 s.")
    assert [stretch["gap"] for stretch in evaluation.details["stretches"]] == [pytest.approx(0, abs=1e-6), None]


@pytest.mark.parametrize(("protocol", "settings"), [(Fixed, {"protocol.probe": 1}), (FlapsBetweenSamples, {})])
def test_a_best_split_that_the_traffic_does_not_follow_is_scored_by_what_the_links_saw(run, protocol, settings):
    metrics, evaluation = run(protocol, settings)
    assert metrics["cost"] == pytest.approx(metrics["cost_optimum"])
    assert (metrics["gap"], metrics["settle_s"]) == (None, None)
    assert metrics["gap_measured"] > 500  # at least 800 drops a second, over an optimum of 1.44
    assert evaluation.verdict.startswith("There is no gap, because the links saw a cost of")


def test_paced_packets_that_lose_nothing_where_the_model_loses_much_give_no_gap(run):
    regular = {"traffic.model": "packet", "traffic.arrivals": "paced", "traffic.service": "fixed"}
    metrics, _ = run("ecmp", regular | {"demands.0.rate": "39.8Mbps"})
    assert (metrics["drops"], metrics["gap"], metrics["gap_measured"]) == (0, None, None)


def test_a_merely_bad_controller_keeps_its_gap_and_is_told_how_many_times_the_optimum_it_costs(run):
    metrics, evaluation = run("shortest")
    assert f"{metrics['gap'] + 1:.0f} times the exact optimum" in evaluation.verdict
    assert metrics["gap_measured"] == pytest.approx(metrics["gap"], rel=0.1)


@pytest.mark.parametrize("at_s", [30, 53, 57])
def test_the_last_row_and_the_verdict_give_one_answer_wherever_the_last_event_is(run, at_s):
    metrics, evaluation = run(
        "spsa", {"events": [{"at": at_s, "kind": "demand", "from": "a", "to": "d", "rate": "9Mbps"}]}
    )
    last = evaluation.details["stretches"][-1]
    assert (metrics["gap"], metrics["gap_measured"]) == (last["gap"], last["gap_measured"])
    assert metrics["cost_optimum"] == pytest.approx(4 * 0.225**2)
    (table,) = [table for table in evaluation.tables if "gap" in table.header]
    assert f"{table.rows[-1][table.header.index('gap')]} above" in evaluation.verdict


class Late(netloop.RoutingProtocol):
    """Splits evenly, and sends nothing until just before the last tenth."""

    async def source(self, node, flow):
        flow.split([1, 1])
        flow.limit(0)
        await asyncio.sleep(53)
        flow.limit(1e12)


def test_withholding_until_the_cost_is_taken_gives_no_gap_and_no_better_mlu_ratio(run):
    metrics, _ = run(Late)
    assert (metrics["gap"], metrics["gap_measured"], metrics["settle_s"]) == (None, None, None)
    assert (metrics["mlu_ratio_p50"], metrics["mlu_ratio_p95"]) == pytest.approx((1, 1), abs=0.05)
