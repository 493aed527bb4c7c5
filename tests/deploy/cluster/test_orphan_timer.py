from netloop.deploy.cluster.orphan_timer import OrphanTimer


def test_a_node_outlasts_a_minute_of_silence_and_no_more():
    timer = OrphanTimer()
    timer.add(60)
    assert not timer.expired
    timer.add(10)
    assert timer.expired
    assert "out of reach" in timer.reason


def test_a_node_leaves_within_ten_seconds_of_the_launchers_will():
    timer = OrphanTimer()
    timer.heard_will()
    timer.add(9)
    assert timer.expired


def test_a_launcher_that_connects_again_cancels_its_will():
    timer = OrphanTimer()
    timer.heard_will()
    timer.add(1)
    timer.heard_launcher()
    timer.add(30)
    assert not timer.expired
