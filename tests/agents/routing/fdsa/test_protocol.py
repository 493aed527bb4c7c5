"""What `fdsa` achieves in virtual time."""


def test_fdsa_sources_that_share_links_do_not_mislead_each_other(virtual):
    """If the three sources probed in step, they would stay at the edge of overload, at 30 times the optimum."""
    first = virtual("mate", {"protocol.name": "fdsa", "duration": 1000}).summary.details["stretches"][0]
    assert first["gap"] < 3
