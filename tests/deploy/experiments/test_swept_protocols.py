"""The expected metrics are those that docs/guides/sweeps.md names."""

import pytest

from netloop.deploy.experiments.swept_protocols import SweptProtocols


@pytest.mark.parametrize(
    ("variants", "headline"),
    [
        ([{"protocol.cost": "paper"}, {"protocol.cost": "mlu"}], ("mlu_ratio_p50", "mlu_ratio_p95")),
        ([{"protocol.name": "ospf"}, {"protocol.name": "central"}], ("mlu_ratio_p50", "mlu_ratio_p95", "settle_s")),
        ([{"protocol.name": "ecmp"}, {}], ("gap", "gap_measured", "settle_s", "drops_end_s", "drops")),
        ([{"protocol.name": "ospf"}, {"protocol.name": "erica"}], ()),
    ],
)
def test_routing_with_different_costs_is_ranked_by_the_mlu_ratio(read, diamond, variants, headline):
    protocols = SweptProtocols()
    for settings in variants:
        protocols.add(read(diamond, settings))
    assert protocols.headline(with_failures=False) == headline
