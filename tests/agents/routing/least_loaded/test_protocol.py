"""`least-loaded` levels its paths' loads, and acts only on what it has newly heard."""

import pytest

PROTOCOL = {"protocol.name": "least-loaded", "protocol.longest_move": 0.05, "duration": "80s"}


def test_it_levels_the_loads_of_unequal_paths(virtual, diamond):
    cross = {"kind": "cross", "link": ["b", "d"], "rate": "2000pps"}
    run = virtual(diamond, PROTOCOL | {"events": [cross]})
    loads = [run.mean("utilisation", link, 50) for link in ("b→d", "c→d")]
    assert loads == pytest.approx([(6000 + 2000) / 2 / 5000] * 2, rel=0.02)


def test_it_leaves_a_failed_path_at_once(virtual, diamond):
    run = virtual(diamond, PROTOCOL | {"events": [{"at": 40, "kind": "link", "link": ["b", "d"], "up": False}]})
    assert run.mean("offered_pps", "a→b", 30, 40) > 2500
    assert run.mean("offered_pps", "a→b", 43) == 0


def test_it_keeps_its_split_while_reports_do_not_come(virtual):
    """The partition comes in the middle of a move, which the last reports would have it continue."""
    run = virtual("lesson-partition", {"events.0.at": "22s", "duration": "50s"})
    rates = run.stored_run.series["rate_bps"]["source→north→sink"]
    during = rates.values[rates.times_s > 22.5]
    assert during.min() == during.max() == pytest.approx(12e9 * (0.5 - 20 * 0.002), rel=0.02)
