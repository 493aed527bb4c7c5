"""The statistics that a run gives for each agent: the age of its information, and the fate of its messages."""

import pytest


def statistics_of(run, agent_name):
    return next(agent for agent in run.summary.details["agents"] if agent["agent"] == agent_name)


def test_the_age_of_information_includes_its_way_through_the_monitor_and_its_wait_at_the_source(virtual, diamond):
    run = virtual(diamond, {"asynchrony.delay": "200ms"})
    assert statistics_of(run, "b: counters")["age_mean_s"] == pytest.approx(0.205)
    # A poll is sent at 0.5 s, and the counters are read 0.205 s later. The report reaches the source just after 1.1 s,
    # so the source acts on it at 2 s.
    assert statistics_of(run, "a: source a→d")["age_mean_s"] == pytest.approx(2 - 0.705, abs=0.01)
    assert statistics_of(run, "b: counters")["late"] == 61  # a poll in each period, and one at the start


def test_lost_and_overtaken_messages_are_counted_for_their_receiver(virtual, diamond):
    run = virtual(diamond, {"asynchrony.loss": 0.25, "asynchrony.jitter": "2s", "duration": 4000})
    polled = statistics_of(run, "b: counters")
    assert polled["lost"] == pytest.approx(1000, rel=0.1)
    # One of the 3,000 polls that arrive is overtaken if the next poll also arrives (probability 3/4), and has a jitter
    # that is smaller by more than the period of 1 s, which is half the jitter's range (probability 1/8).
    assert polled["out_of_order"] == pytest.approx(3000 * 0.75 / 8, rel=0.15)
    assert sum(agent["lost"] for agent in run.summary.details["agents"]) == run.summary.messages.dropped


def test_delay_reduces_the_overlap_of_a_measurement_with_its_perturbation(virtual, diamond):
    overlaps = [
        virtual(diamond, {"protocol.feedback": "total", "asynchrony.delay": delay}).summary.metrics["overlap"]
        for delay in ("0ms", "200ms")
    ]
    assert overlaps == pytest.approx([0.995, 0.795], abs=0.01)


def test_a_replys_age_counts_from_the_last_link_that_changed_it(virtual):
    run = virtual("lesson-queue", {"duration": 20, "asynchrony.delay": "100ms"})
    # The bottleneck's offer meets the added delay twice, and crosses one link of 25 ms.
    assert statistics_of(run, "source: source source→sink")["age_mean_s"] == pytest.approx(0.225)
