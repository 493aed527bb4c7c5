"""Finite differences, one path at a time, in the manner of MATE. It uses only the public interface."""

from itertools import count

from netloop.agents.routing.protocol import RoutingProtocol
from netloop.agents.routing.simplex import project
from netloop.emulator.flow import Flow
from netloop.emulator.node import Node
from netloop.topologies.units import Factor, Fraction


class Fdsa(RoutingProtocol):
    """Routing that probes each path in turn, so an iteration takes two or three periods for each path."""

    perturbation: Factor = 0.05  # of the demand
    step: Fraction = 0.1  # of the demand, at first
    alpha: Fraction = 0.602

    async def source(self, node: Node, flow: Flow) -> None:
        rounds = self.measurements(node, flow)
        for iteration in count() if len(flow.paths) > 1 else ():
            rises = []
            for probed in range(len(flow.paths)):
                # Sources that probe in step take each other's probes for their own. A random wait makes those noise.
                for _ in range(node.random.randint(1, 2)):
                    plain = await anext(rounds)
                flow.split(
                    flow.shares,
                    probe=[share + self.perturbation * (n == probed) for n, share in enumerate(flow.shares)],
                )
                perturbed = await anext(rounds)
                usable = [all(perturbed[link].up for link in path) for path in flow.links]
                usable = usable if any(usable) else [True] * len(usable)
                flow.split(project(flow.shares, usable))
                # The probe takes from the other paths, so their links count too.
                rises.append(sum(self.link_cost(perturbed[link]) - self.link_cost(plain[link]) for link in plain))
            # Costs have no natural scale, so the step is that of the path whose cost rose or fell most.
            size = self.step * (1 + iteration / 10) ** -self.alpha / (max(map(abs, rises)) or 1.0)
            flow.split(project([share - size * rise for share, rise in zip(flow.shares, rises, strict=True)], usable))
