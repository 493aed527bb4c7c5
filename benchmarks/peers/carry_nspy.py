"""Carries Poisson flows over fixed paths in ns.py, as carry.cc does in ns-3.

It reads the network and the flows as `_peer_input` in benchmarks/links.py describes them, and prints the packets a
second that each link was offered.
"""

import random
import sys
from functools import partial
from itertools import pairwise

import simpy
from ns.demux.flow_demux import FlowDemux
from ns.packet.dist_generator import DistPacketGenerator
from ns.port.port import Port
from ns.port.wire import Wire


class Sink:
    """The end of a path. The sink of ns.py would keep every packet's times, which this work does not need."""

    def put(self, packet: object) -> None:
        """Discards the packet."""


def main() -> None:
    """Builds each directed link as a port, a wire and a demultiplexer, routes the flows over them, and runs."""
    header, *lines = (list(map(float, line.split())) for line in sys.stdin)
    duration_s, packet_bytes, two_way_link_count, _ = header
    two_way_links = lines[: int(two_way_link_count)]
    flows = lines[int(two_way_link_count) :]

    environment = simpy.Environment()
    ports = []  # by directed link
    demuxes = []  # at the far end of each directed link
    for capacity_bps, delay_s, buffer in two_way_links:
        for _direction in range(2):
            port = Port(environment, capacity_bps, qlimit=int(buffer))
            wire = Wire(environment, partial(float, delay_s))
            demux = FlowDemux([Sink()] * len(flows))
            port.out = wire
            wire.out = demux
            ports.append(port)
            demuxes.append(demux)
    for flow_id, (rate_pps, _, *links) in enumerate(flows):
        next_gap_s = partial(random.expovariate, rate_pps)
        next_size = partial(int, packet_bytes)
        source = DistPacketGenerator(environment, str(flow_id), next_gap_s, next_size, flow_id=flow_id)
        source.out = ports[int(links[0])]
        for link, next_link in pairwise(links):
            demuxes[int(link)].outs[flow_id] = ports[int(next_link)]
    environment.run(duration_s)
    print(*(port.packets_received / duration_s for port in ports), sep="\n")


if __name__ == "__main__":
    main()
