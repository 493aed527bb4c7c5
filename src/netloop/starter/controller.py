"""A routing controller. Each demand runs `source` as its own agent, on its own clock."""

import netloop


class Balancer(netloop.RoutingProtocol):
    """Moves a little traffic each period to the path whose links are least loaded."""

    step: netloop.Fraction = 0.02  # an option: try --set protocol.step=0.2

    async def source(self, node: netloop.Node, flow: netloop.Flow) -> None:
        async for links in self.measurements(node, flow):
            lengths = [sum(links[link].load for link in path) for path in flow.links]
            usable = [all(links[link].up for link in path) for path in flow.links]
            moved = [share - self.step * length for share, length in zip(flow.shares, lengths, strict=True)]
            if any(usable):
                flow.split(netloop.project(moved, usable))
            node.record("longest_path", max(lengths), flow.name)
