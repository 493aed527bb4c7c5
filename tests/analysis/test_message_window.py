"""The report's message diagram shows where something happened, with arrows that can be told apart."""

import math
from functools import partial
from itertools import combinations

import pytest

from netloop.analysis import message_window, trace
from netloop.analysis.stored_protocol import agent_nodes


@pytest.fixture
def diagram(virtual, diamond):
    def diagram(settings, source=diamond):
        run = virtual(source, {"duration": "40s"} | settings).stored_run
        chunks = partial(trace.trace_chunks, run.folder)
        figure = message_window.telling_messages(run.scenario, chunks, agent_nodes(run.scenario))
        if figure:
            assert set(figure.arrows) <= set(
                trace.stored_arrows(run.folder, run.scenario, figure.from_s, figure.until_s)
            )
            assert 0 < len(figure.arrows) <= 60
            assert set(figure.lanes) == {node for arrow in figure.arrows for node in (arrow.sender, arrow.receiver)}
            assert len(figure.lanes) <= 12
        return figure

    return diagram


def longest_flight_share(figure):
    flights_s = [arrow.due_s - arrow.sent_s for arrow in figure.arrows if math.isfinite(arrow.due_s)]
    return max(flights_s) / (figure.until_s - figure.from_s)


CROSS = {"at": 11, "kind": "cross", "link": ["b", "d"], "rate": "1Mbps"}


def test_a_partition_is_preferred_to_earlier_cross_traffic_and_shows_its_losses(diagram):
    figure = diagram({"events": [CROSS, {"at": 23, "kind": "partition", "nodes": ["a"]}]})
    assert "the partition event at 23 s" in figure.caption
    assert 23 <= figure.from_s < figure.until_s < 25
    assert any(math.isinf(arrow.due_s) and "a" in (arrow.sender, arrow.receiver) for arrow in figure.arrows)


def test_a_rare_loss_is_found_beyond_the_messages_that_are_searched_at_once(diagram, monkeypatch):
    monkeypatch.setattr(message_window, "_SEARCHED_MESSAGES", 2)
    figure = diagram({"asynchrony.loss": 0.02, "duration": "200s"})
    assert "first lost" in figure.caption
    assert any(math.isinf(arrow.due_s) for arrow in figure.arrows)


def test_a_reordering_is_shown_even_among_too_many_arrows(diagram):
    figure = diagram({"asynchrony.delay": "3s", "asynchrony.jitter": "110ms"}, "lesson-queue")
    assert "overtook" in figure.caption
    assert "arrows between its lanes" in figure.note
    assert any(
        (first.sender, first.receiver) == (second.sender, second.receiver) and first.due_s > second.due_s
        for first, second in combinations(figure.arrows, 2)
    )


@pytest.mark.parametrize("delay", ["3us", "2ms", "4s"])
def test_the_window_follows_the_flight_times(diagram, delay):
    figure = diagram({"topology.delay": delay})
    assert "busiest" in figure.caption
    assert 1 / 12 <= longest_flight_share(figure) <= 1


def test_a_large_network_gets_a_few_lanes_and_a_note(diagram):
    figure = diagram({"duration": "4s"}, "topozoo/Geant2012")
    assert "active nodes" in figure.note
    assert longest_flight_share(figure) >= 1 / 12


def test_an_event_is_shown_only_if_the_stored_trace_reaches_it(diagram, monkeypatch):
    assert "the cross event at 11 s" in diagram({"events": [CROSS]}).caption
    monkeypatch.setattr(trace, "TRACED_IN_VIRTUAL_TIME", 40)
    figure = diagram({"events": [CROSS]})
    assert "busiest" in figure.caption
    assert figure.until_s < 11


def test_messages_that_take_no_time_or_are_all_lost_are_drawn(diagram):
    assert diagram({"topology.delay": 0}).arrows
    assert all(math.isinf(arrow.due_s) for arrow in diagram({"asynchrony.loss": 1}).arrows)


def test_a_run_without_messages_has_no_diagram(diagram):
    assert diagram({"protocol.name": "ecmp"}) is None
