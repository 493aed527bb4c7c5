"""Finite-difference stochastic approximation (section 2.2 of the routing paper), in the manner of MATE.

This module uses only netloop's public names, so it is also an example of a user's controller.
"""

from itertools import count

from netloop.agents.routing.protocol import RoutingProtocol
from netloop.agents.routing.simplex import project
from netloop.emulator.flow import Flow
from netloop.emulator.node import Node
from netloop.topologies.units import Factor, Fraction


class Fdsa(RoutingProtocol):
    """Multipath routing by finite differences, which probes one path at a time.

    An iteration takes two or three periods for each path.

    Attributes:
        perturbation: The weight that a probe adds to its path, as a fraction of the demand.
        step: The size of the first step, as a fraction of the demand.
        alpha: How fast the steps shrink. Step k has the size step / (1 + k / 10)^alpha.
    """

    perturbation: Factor = 0.05
    step: Fraction = 0.1
    alpha: Fraction = 0.602

    async def source(self, node: Node, flow: Flow) -> None:
        """Measures how much a probe of each path raises the cost, steps against those rises, and repeats."""
        if len(flow.paths) <= 1:
            return
        rounds = self.measurements(node, flow)
        for iteration in count():
            rises = []
            for probed_path in range(len(flow.paths)):
                # Sources that probe in step would mistake each other's probes for their own. A random wait of one or
                # two rounds turns the others' probes into noise.
                for _ in range(node.random.randint(1, 2)):
                    baseline = await anext(rounds)

                probe = list(flow.shares)
                probe[probed_path] += self.perturbation
                flow.split(flow.shares, probe=probe)
                perturbed = await anext(rounds)

                # End the probe, and leave any path on which a link has failed.
                usable = [all(perturbed[link].up for link in path) for path in flow.links]
                if not any(usable):
                    usable = [True] * len(usable)
                flow.split(project(flow.shares, usable))

                # The probe takes its traffic from the other paths, so their links count too.
                rises.append(sum(self.link_cost(perturbed[link]) - self.link_cost(baseline[link]) for link in baseline))

            # Costs have no natural scale, so the rises are taken relative to the largest of them.
            largest_rise = max(map(abs, rises)) or 1.0
            gain = self.step * (1 + iteration / 10) ** -self.alpha / largest_rise
            flow.split(project([share - gain * rise for share, rise in zip(flow.shares, rises, strict=True)], usable))
