"""Which worker gets a slot when all of them are held."""

import pytest

from netloop.deploy.cluster.membership import Membership
from netloop.deploy.cluster.messages import Hello, Report, WorkerStatus


def ask(membership, life):
    return membership.admit(Hello(run="trial", life=life, worker=None, digest="", host="here", asked_s=0.0), 0)


def report(membership, life):
    serial = membership.incarnations[life].reports
    assert membership.accept(Report(run="trial", life=life, serial=serial, status=WorkerStatus(), chunks=[]))


@pytest.fixture
def membership():
    full = Membership({"a": 0, "b": 1}, workers=2)
    for life in ("first", "second"):
        ask(full, life)
        report(full, life)
    return full


def test_a_node_that_is_restarted_at_once_waits_for_its_slot(membership):
    assert ask(membership, "restarted") is None
    report(membership, "first")
    assert ask(membership, "restarted") is None
    membership.current[1].silent_wall_s = 3.1
    assert ask(membership, "restarted").worker == 1


def test_a_spare_node_is_refused_once_every_holder_has_reported_again(membership):
    assert ask(membership, "spare") is None
    report(membership, "first")
    report(membership, "second")
    assert "all 2 places are taken" in ask(membership, "spare")
