"""Gives the kernel's links their settings, at first use and at each change."""

from dataclasses import replace

from netloop.emulator.links.packet.draws import link_start
from netloop.emulator.links.packet.event_driven import kernel
from netloop.emulator.links.packet.event_driven.queues import queue as queues
from netloop.emulator.links.packet.event_driven.queues.flow_queues import FLOW_COUNT
from netloop.emulator.links.packet.event_driven.records import NONE, as_array
from netloop.emulator.links.packet.event_driven.tables import Tables
from netloop.emulator.links.packet.interface import KernelContext
from netloop.topologies.network import Link


class LinkSettings:
    """Sets up the links that streams cross. Those of other processes get only their times."""

    def __init__(self, context: KernelContext, tables: Tables) -> None:
        self._context = context
        self._tables = tables
        self._packet_bytes = int(tables.core.packet_bytes)
        self._used: set[int] = set()

    def use(self, number: int) -> None:
        """Sets up a link, unless that has been done."""
        if number in self._used:
            return
        self._used.add(number)
        scenario, link = self._context.scenario, self._context.links[number]
        row = self._tables.add_link(number)
        record = self._tables.state.links[row]
        record.has_fixed_service = scenario.traffic.service == "fixed"
        record.next_work, *seeds = link_start(scenario.seed, link, record.has_fixed_service)
        record.service_seed, record.onward_seed, record.loss_seed, record.queue.seed = seeds
        record.queue.flow = self._tables.add_rows("flows")
        self._configure(number, link)

    def change(self, number: int, before: Link, link: Link, now: float) -> None:
        """Changes a link at `now`, to which the kernel must have been advanced. Then advance it again."""
        if number not in self._used:
            return
        row = self._tables.link_rows[number]
        if not link.up or link.capacity_bps != before.capacity_bps:
            stretch = before.capacity_bps / link.capacity_bps if link.up else 0.0
            kernel.stretch_service(self._tables.state, row, stretch, now)
        if number in self._context.scenario.capacity_traces and replace(before, capacity_bps=link.capacity_bps) == link:
            self._tables.state.links["byte_s"][row] = self._byte_s(link)  # a trace has very many such steps
        elif link.queue == before.queue:
            self._configure(number, link)
        else:
            self._change_discipline(number, link)

    def _byte_s(self, link: Link) -> float:
        return self._context.scenario.network.packet_bits / link.capacity_bps / self._packet_bytes

    def _configure(self, number: int, link: Link) -> None:
        scenario = self._context.scenario
        nominal = scenario.network.links[number] if number in scenario.capacity_traces else link
        record = self._tables.state.links[self._tables.link_rows[number]]
        record.byte_s, record.nominal_byte_s, record.delay_s = self._byte_s(link), self._byte_s(nominal), link.delay_s
        record.up, record.loss, record.has_periodic_loss = link.up, link.loss, link.periodic_loss
        queues.configure(record.queue, link, self._packet_bytes, nominal.capacity_bps / scenario.network.packet_bits)
        if link.queue == "fq-codel" and record.queue.first_flow == NONE and link.source in self._context.nodes:
            record.queue.first_flow = self._tables.add_rows("flows", FLOW_COUNT)

    def _change_discipline(self, number: int, link: Link) -> None:
        """Moves the waiting packets to the new discipline, which starts with no memory of the queue."""
        state, link_row = self._tables.state, self._tables.link_rows[number]
        queue = state.links[link_row].queue
        waiting = []
        while queue.backlog_bytes > 0:
            waiting.append(queues.take(queue, state.flows[queues.flow_to_serve(queue, state.flows)], state.packets))
        for discipline in ("rounds", "red", "pie"):
            as_array(state.links)["queue"][discipline][link_row] = 0
        as_array(state.flows)[queue.flow] = 0
        if queue.first_flow != NONE:
            as_array(state.flows)[queue.first_flow : queue.first_flow + FLOW_COUNT] = 0
        self._configure(number, link)
        for row in sorted(waiting, key=state.packets["time_s"].item):
            queues.store(queue, self._tables.state.flows, state.packets, row)
