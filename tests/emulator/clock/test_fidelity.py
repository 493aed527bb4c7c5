"""A run is faithful when the 99th percentile of lateness is under a tenth of the period, the bus lost nothing, and no
node stalled for both a whole period and a quarter of a second of wall time."""

import pytest

from netloop.emulator.clock.fidelity import HostTiming, Timing, fidelity


def timing(on_time=1000, late=0, late_s=0.0, stall_wall_s=0.0):
    noted = Timing(stall_wall_s=stall_wall_s)
    for lateness_s in [-0.01] * on_time + [late_s] * late:
        noted.note(lateness_s)
    return noted


def verdict_on(*timings, lost=0, period_s=1.0, speed=5.0):
    return fidelity(timings, lost, period_s, speed, emulated_s=100.0)


@pytest.mark.parametrize(
    ("late", "late_s", "period_s", "faithful"),
    [(5, 30, 1, True), (20, 0.11, 1, False), (900, 0.08, 1, True), (900, 0.08, 0.5, False)],
)
def test_the_99th_percentile_must_be_under_a_tenth_of_the_period(late, late_s, period_s, faithful):
    assert verdict_on(timing(1000 - late, late, late_s), period_s=period_s).faithful is faithful


def test_percentiles_pool_all_processes_and_never_understate():
    verdict = verdict_on(timing(0, 600, 0.002), timing(0, 400, 0.03))
    assert 0.002 <= verdict.lateness_p50_s <= 0.002 * 1.13
    assert 0.03 <= verdict.lateness_p99_s <= 0.03 * 1.13


@pytest.mark.parametrize(("stall_wall_s", "speed", "faithful"), [(0.5, 5, False), (0.2, 50, True), (0.5, 1, True)])
def test_a_stall_counts_when_it_lasts_both_a_period_and_a_quarter_second(stall_wall_s, speed, faithful):
    assert verdict_on(timing(), timing(stall_wall_s=stall_wall_s), speed=speed).faithful is faithful


@pytest.mark.parametrize(("event_lateness_s", "faithful"), [(0.09, True), (0.11, False)])
def test_one_injected_event_that_is_late_by_a_tenth_of_the_period_is_unfaithful(event_lateness_s, faithful):
    assert verdict_on(timing(), Timing(event_lateness_s=event_lateness_s)).faithful is faithful


def test_one_message_lost_on_the_bus_is_unfaithful():
    assert not verdict_on(timing(), lost=1).faithful


def test_the_speed_offered_after_a_stall_would_have_absorbed_it():
    stalled = timing(stall_wall_s=0.7)
    assert verdict_on(stalled, speed=verdict_on(stalled).safe_speed).faithful


def test_the_speed_offered_after_lateness_would_have_absorbed_the_same_wall_delay():
    busy = timing(0, 1000, 0.4)
    busy.busy_wall_s = 10.0
    assert 0 < verdict_on(busy).safe_speed * 0.4 / 5 < 0.1


def test_a_lost_worker_makes_a_run_unfaithful_and_no_slower_speed_is_advised():
    verdict = fidelity([Timing()], lost=40, period_s=1.0, speed=10.0, emulated_s=80.0, disturbed=True)
    assert (verdict.faithful, len(verdict.reasons), verdict.safe_speed) == (False, 1, None)


def tcp_timing(late, late_round_trips):
    noted = timing()
    for round_trips in [0.0] * (1000 - late) + [late_round_trips] * late:
        noted.note_tcp(round_trips)
    return noted


@pytest.mark.parametrize(("late", "round_trips", "faithful"), [(5, 3, True), (20, 0.11, False), (900, 0.08, True)])
def test_the_99th_percentile_of_tcps_batches_must_be_under_a_tenth_of_a_round_trip(late, round_trips, faithful):
    verdict = verdict_on(timing(on_time=100_000), tcp_timing(late, round_trips))
    assert verdict.faithful is faithful
    assert ["round trip" in reason for reason in verdict.reasons] == ([] if faithful else [True])


def test_the_speed_offered_after_late_tcp_would_have_absorbed_the_same_wall_delay():
    assert 0 < verdict_on(tcp_timing(500, 2.0), speed=5).safe_speed * 2.0 / 5 < 0.1


def test_a_run_far_above_the_speed_for_its_packets_is_offered_about_that_speed():
    def offered(noted):
        return fidelity([noted], lost=0, period_s=1.0, speed=5.0, emulated_s=100.0, packets_speed=0.08).safe_speed

    assert 0.04 <= offered(tcp_timing(900, 500.0)) <= 0.08
    assert offered(timing(0, 1000, 0.12)) <= 0.08
    assert offered(timing()) is None


def test_a_run_with_no_tcp_between_workers_has_no_lateness_of_tcp():
    assert verdict_on(timing()).tcp_lateness_p99 is None
    assert verdict_on(tcp_timing(0, 0.0)).tcp_lateness_p99 == 0


def host_timing(late=0, late_s=0.0, round_trip_s=0.04, **drops):
    hosts = HostTiming(round_trip_s=round_trip_s, **drops)
    hosts.note(10_000 - late, 1e-4)
    if late:
        hosts.note(late, late_s)
    return Timing(hosts=hosts)


@pytest.mark.parametrize(
    ("late", "late_s", "round_trip_s", "faithful"),
    [
        (200, 0.003, 0.04, True),
        (200, 0.005, 0.04, False),
        (50, 0.1, 0.04, True),
        (1, 0.25, 0.04, False),
        (200, 0.0008, 0.001, True),
        (200, 0.0012, 0.001, False),
    ],
)
def test_real_packets_must_be_on_time_to_a_tenth_of_a_round_trip_or_a_millisecond(late, late_s, round_trip_s, faithful):
    verdict = verdict_on(host_timing(late, late_s, round_trip_s))
    assert verdict.faithful is faithful
    assert verdict.host_lateness_p50_s == pytest.approx(1e-4, rel=0.13)


@pytest.mark.parametrize(("after_hold_up", "faithful"), [(0, True), (40, True), (60, False)])
def test_losses_that_mostly_follow_hold_ups_do_not_pass_for_congestion(after_hold_up, faithful):
    assert verdict_on(host_timing(dropped=100, dropped_after_hold_up=after_hold_up)).faithful is faithful


def test_no_lower_speed_is_offered_for_real_hosts():
    assert verdict_on(timing(0, 100, 5.0), host_timing()).safe_speed is None


def test_hosts_that_sent_nothing_have_no_lateness():
    verdict = verdict_on(Timing(hosts=HostTiming()))
    assert (verdict.faithful, verdict.host_lateness_p99_s) == (True, None)
