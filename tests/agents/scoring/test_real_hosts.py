"""The scores of runs with real hosts.

The records come from a virtual run in which modelled demands stand in for the hosts. That run's own scores, for which
the scenario states every rate, are the expected values.
"""

import numpy as np
import pytest

import netloop
from netloop.agents import registry
from netloop.analysis.evaluated_run import evaluate_run
from netloop.emulator import accounting
from netloop.emulator.records import Series

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

THERE, BACK = [["a", "b"], ["a", "c", "b"]], [["b", "a"], ["b", "c", "a"]]
MODELLED = {"from": "a", "to": "b", "name": "modelled", "rate": "4Mbps", "paths": THERE}
HOSTS = [{"name": "client", "node": "a"}, {"name": "server", "node": "b"}]


def triangle(protocol, *demands, **tables):
    links = [{"from": one, "to": other} for one, other in ("ab", "ac", "cb")]
    return {
        "duration": "20s",
        "record_every": "1s",
        "topology": {"capacity": "10Mbps", "delay": "5ms", "links": links},
        "traffic": {"model": "packet", "packet_size": "1500B", "service": "fixed", "arrivals": "paced"},
        "protocol": protocol,
        "demands": list(demands),
    } | tables


def virtual_run(scenario):
    with netloop.Simulation(scenario) as simulation:
        simulation.advance(netloop.load(scenario).duration_s)
        return simulation._evaluate()


def stand_in_run(protocol, *demands, rate="3Mbps", from_s=10, events=()):
    """A run in which a modelled demand named as the client's begins to send at `from_s`."""
    there = {"from": "a", "to": "b", "name": "client→server", "rate": 0, "paths": THERE}
    back = {"from": "b", "to": "a", "name": "server→client", "rate": 0, "paths": BACK}
    start = {"at": from_s, "kind": "demand", "from": "a", "to": "b", "name": "client→server", "rate": rate}
    return virtual_run(triangle(protocol, *demands, there, back, events=[start, *events]))


def as_hosts(records, protocol, *demands, events=()):
    """Scores the records as those of real hosts, whose scenario says nothing of what they send."""
    there = {"hosts": ["client", "server"], "from": "a", "to": "b", "paths": THERE}
    back = {"hosts": ["server", "client"], "from": "b", "to": "a", "paths": BACK}
    scenario = netloop.load(triangle(protocol, *demands, there, back, hosts=HOSTS, events=list(events)))
    return evaluate_run(records, registry.evaluator_of(scenario))


def known(metrics):
    return {name: value for name, value in metrics.items() if value is not None}


def titles(run):
    return [figure.title for figure in run.evaluation.figures]


@pytest.mark.parametrize("name", ["none", "link-slopes", "central", "kelly", "erica"])
def test_with_idle_hosts_a_run_scores_as_it_does_without_them(name):
    protocol = {"name": name, "period": "200ms"}
    without = virtual_run(triangle(protocol, MODELLED))
    idle = as_hosts(without.records, protocol, MODELLED)
    assert known(idle.evaluation.metrics) == pytest.approx(known(without.evaluation.metrics), rel=1e-4, abs=1e-6)
    assert idle.evaluation.caveats == without.evaluation.caveats
    assert titles(idle) == titles(without)
    assert "The real hosts sent nothing through the links." in idle.evaluation.verdict


@pytest.mark.parametrize("cost", ["paper", "mlu"])
def test_routing_is_scored_against_the_optimum_for_what_the_hosts_sent_in_each_sample(cost):
    protocol = {"name": "shortest", "cost": cost}
    stated = stand_in_run(protocol, MODELLED)
    measured = as_hosts(stated.records, protocol, MODELLED)
    optima, expected = (run.evaluation.series["cost_optimum"]["network"].values for run in (measured, stated))
    assert optima == pytest.approx(expected, rel=1e-3)
    assert optima[-1] > 1.5 * optima[0]
    for name in ("gap", "goodput_bps", "loss_ratio", "delay_mean_s", "mlu_mean", "mlu_ratio_p50", "mlu_ratio_p95"):
        assert measured.evaluation.metrics[name] == pytest.approx(stated.evaluation.metrics[name], rel=1e-3), name


def test_the_live_optimum_is_for_what_the_hosts_send_now():
    protocol = {"name": "shortest", "cost": "mlu"}
    run = as_hosts(stand_in_run(protocol, MODELLED).records, protocol, MODELLED)
    latest = {
        metric: {subject: series.values[-1] for subject, series in by_subject.items()}
        for metric, by_subject in run.records.items()
    }
    # 7 Mbit/s are on one link of 10, and could be shared between two.
    assert run.evaluator.snapshot(20, latest).score == pytest.approx({"cost": 0.7, "optimum": 0.35})


def test_hosts_had_no_amount_to_send_so_they_count_in_neither_the_delivered_share_nor_the_fairness():
    protocol, random = {"name": "none"}, MODELLED | {"pattern": "poisson"}
    run = as_hosts(stand_in_run(protocol, random, rate="16Mbps", from_s=1).records, protocol, random)
    modelled, there, back = run.evaluation.details["demands"]
    assert (there["demand_bps"], back["demand_bps"], back["sent_bps"]) == (None, None, 0)
    assert there["sent_bps"] == pytest.approx(16e6, rel=0.01)
    metrics = run.evaluation.metrics
    assert metrics["goodput_bps"] == pytest.approx(10e6, rel=0.01)
    assert metrics["delivered_share"] == pytest.approx(modelled["delivered_bps"] / modelled["sent_bps"])
    assert metrics["fairness"] == pytest.approx(1)  # Jain's index of one demand
    assert "of the demand" not in run.evaluation.verdict


def test_a_rate_controller_s_fair_rates_leave_room_for_what_the_hosts_delivered():
    protocol, greedy = {"name": "erica", "period": "20ms"}, MODELLED | {"rate": "20Mbps"}
    run = as_hosts(stand_in_run(protocol, greedy, from_s=0).records, protocol, greedy)
    modelled, there, _ = run.evaluation.details["flows"]
    assert there["fair_rate_bps"] == pytest.approx(3e6, rel=0.02)
    assert modelled["fair_rate_bps"] == pytest.approx(7e6, rel=0.02)


def test_a_failure_cuts_off_a_host_s_demand_only_if_it_sends():
    protocol, cut = {"name": "none"}, [{"at": 15, "kind": "link", "link": ["a", "b"], "up": False}]
    run = as_hosts(stand_in_run(protocol, events=cut).records, protocol, events=cut)
    assert run.evaluation.caveats == ["The demand client→server has no live path from 15 s to 20 s."]


def test_hosts_have_their_own_chart_and_tables_and_malformed_packets_are_a_caveat():
    protocol = {"name": "none"}
    records = stand_in_run(protocol).records
    times_s = np.arange(1.0, 21)
    records[accounting.HOST_SENT] = {"client": Series(times_s, np.full(20, 100.0))}
    records[accounting.HOST_MALFORMED] = {"client": Series(times_s, 3.0 * (times_s == 1))}
    evaluation = as_hosts(records, protocol).evaluation
    tables = {table.title: table.rows for table in evaluation.tables}
    assert tables["Real hosts' packets, in the whole run"] == [
        ("client", "a", "10.0.0.1", "2,000", "0", "3", "0", "0"),
        ("server", "b", "10.0.0.2", "0", "0", "0", "0", "0"),
    ]
    ((name, span, sent, *_),) = tables["Real hosts' traffic, in the whole run"]
    assert (name, span, sent) == ("client→server", "10 s", "3.75 MB")  # 3 Mbit/s for 10 s
    assert 'The host "client" sent 3 packets that the network dropped as malformed' in evaluation.caveats[0]
    assert list(evaluation.figures[0].lines) == ["client→server"]
    assert not {"Delivered rates", "Congestion windows"} & {figure.title for figure in evaluation.figures}
    assert evaluation.details["series"] == []


def test_a_run_in_which_nothing_was_sent_says_only_that():
    protocol = {"name": "link-slopes"}
    evaluation = as_hosts(stand_in_run(protocol, rate=0).records, protocol).evaluation
    assert (evaluation.verdict, evaluation.figures) == ("The real hosts sent nothing through the links.", [])


def test_there_is_no_gap_if_the_hosts_have_stopped_sending_by_the_end():
    stop = {"at": 15, "kind": "demand", "from": "a", "to": "b", "name": "client→server", "rate": 0}
    protocol = {"name": "shortest"}
    evaluation = as_hosts(stand_in_run(protocol, events=[stop]).records, protocol).evaluation
    assert (evaluation.metrics["gap"], evaluation.details["stretches"][-1]["no_gap"]) == (None, "no traffic")


def test_drops_at_a_cap_are_a_caveat():
    records = stand_in_run({"name": "none"}).records
    records[accounting.HOST_SENT] = {"client": Series(np.arange(1.0, 21), np.full(20, 100.0))}
    records[accounting.HOST_OVER_CAP] = {"client": Series(np.arange(1.0, 21), np.full(20, 30.0))}
    assert "lost 600 of its 2,000 packets" in " ".join(as_hosts(records, {"name": "none"}).evaluation.caveats)


def test_solve_leaves_the_hosts_out():
    protocol = {"name": "link-slopes"}
    with_hosts, without = (netloop.solve(triangle(protocol, MODELLED, hosts=hosts)) for hosts in (HOSTS, []))
    assert with_hosts.metrics == pytest.approx(without.metrics)


def test_rate_control_s_default_period_is_long_enough_for_a_run_that_cannot_be_slowed_down():
    with_hosts, without = (netloop.load(triangle({"name": "rcp"}, MODELLED, hosts=hosts)) for hosts in (HOSTS, []))
    assert without.protocol.period_s < with_hosts.protocol.period_s == 0.1


def test_starting_at_the_optimum_leaves_the_hosts_splits_alone():
    scenario = netloop.load(triangle({"name": "link-slopes"}, MODELLED, hosts=HOSTS), {"traffic.start": "optimum"})
    assert [demand.split is None for demand in scenario.demands] == [False, True, True]
