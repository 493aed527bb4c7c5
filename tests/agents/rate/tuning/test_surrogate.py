"""The compiled surrogate that the tuner runs on."""

import pytest

from netloop.agents.rate.tuning.surrogate import Surrogate


@pytest.mark.parametrize(("name", "protocol"), [("abr-two-sources", "structured"), ("abr-three-node", "erica-opt")])
@pytest.mark.slow
def test_the_surrogate_agrees_with_the_agents(read, virtual, name, protocol):
    changes = {"protocol.name": protocol, "duration": 40_000}
    scenario = read(name, changes)
    surrogate = Surrogate(scenario, scenario.protocol)
    policies = [scenario.protocol.policy(switch) for switch in surrogate.switches]
    measured = surrogate.run(policies, [(switch.target,) * 2 for switch in surrogate.switches], 300_000)
    metrics = virtual(name, changes).summary.metrics
    assert (metrics["cost"], metrics["variation"]) == pytest.approx((measured.cost, measured.variation), rel=0.06)
