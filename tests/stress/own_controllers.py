"""A user's file with the kinds of controller for which `netloop new` has no starter."""

import asyncio

import numpy as np

import netloop


class PathFinder(netloop.RoutingProtocol):
    """Adds a path by a random walk in each period, and tries random splits."""

    measures_all_links = True

    async def source(self, node, flow):
        async for _ in self.measurements(node, flow):
            path, target = [node.name], flow.paths[0][-1]
            while path[-1] != target:
                onward = [link.target for link in node.network.links if link.source == path[-1]]
                if not (unvisited := [name for name in onward if name not in path]):
                    break
                path.append(node.random.choice(unvisited))
            else:
                flow.add_path(path)
            weights, probe = ([node.random.random() for _ in flow.paths] for _ in range(2))
            flow.split(weights, probe=probe)


class Aimd(netloop.Protocol):
    """Halves a rate when its sender hears of a loss or a mark. Links mark while they are nearly full."""

    increase_pps: netloop.Pps = 10

    def agents(self, network):
        for node in network.nodes:
            yield netloop.Agent(netloop.Address(node, "aimd"), self.steer)

    async def steer(self, node):
        signals = dict.fromkeys(node.flows, 0)
        while True:
            await asyncio.sleep(self.period_s)
            for port in node.links.values():
                counters = port.counters()
                port.mark(0.1 if counters.offered > 0.9 * counters.servable else 0)
            for name, flow in node.flows.items():
                feedback = flow.feedback()
                is_congested = feedback.lost + feedback.marked > signals[name]
                signals[name] = feedback.lost + feedback.marked
                flow.limit(flow.rate_pps / 2 if is_congested else flow.rate_pps + self.increase_pps)
                node.record("limited_pps", flow.rate_pps, name)


def gain_of(learner):
    return learner.weights["gain"] if learner.weights else 1.0


class LearnedSplits(netloop.RoutingPolicy):
    """Gives each path a weight that falls with its load."""

    def act(self, observation, learner):
        assert ((observation >= 0) & (observation <= 2)).all()
        return -gain_of(learner) * learner.layout.tables(observation).paths[:, :, 0].ravel()


class LearnedRates(netloop.RatePolicy):
    """Gives each demand a limit that falls with the load of its first path."""

    def act(self, observation, learner):
        assert ((observation >= 0) & (observation <= 2)).all()
        return np.tanh(0.5 - gain_of(learner) * learner.layout.tables(observation).paths[:, 0, 0])
