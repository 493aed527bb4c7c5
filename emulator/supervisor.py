"""The agents of one process: it starts them, and ends them when their node crashes."""

import sysconfig
import traceback
from collections.abc import Mapping, Sequence
from contextvars import Context
from dataclasses import FrozenInstanceError, dataclass
from functools import partial
from pathlib import Path

from netloop.emulator.clock.loop import Clock, EmulatedLoop, current_clock, on_failure
from netloop.emulator.control.plane import ControlPlane
from netloop.emulator.node import Agent, Node, NodeContext
from netloop.emulator.rng import random_generator
from netloop.topologies.errors import RunError, quoted
from netloop.topologies.network_state import NetworkState


@dataclass
class _Member:
    agent: Agent
    number: int
    site: NodeContext
    phase: float  # of the offset
    skew: float  # of the drift
    clock: Clock
    lives: int = 0
    node: Node | None = None


class AgentSupervisor:
    def __init__(
        self,
        agents: Sequence[Agent],
        sites: Mapping[str, NodeContext],
        loop: EmulatedLoop,
        control: ControlPlane,
        network_state: NetworkState,
    ) -> None:
        self._loop, self._control, self._network_state = loop, control, network_state
        self._members: list[_Member] = []
        for number, agent in enumerate(agents):
            if site := sites.get(agent.address.node):
                timing = random_generator(site.seed, "clock", *agent.address)
                self._members.append(_Member(agent, number, site, timing.random(), timing.uniform(-1, 1), Clock()))
                if agent.holds:
                    site.flows[agent.holds].limit(0.0)

    def start(self) -> None:
        self.set_drift()
        for member in self._members:
            if member.agent.address.node not in self._network_state.crashed:
                self._start(member)

    def set_drift(self) -> None:
        for member in self._members:
            member.clock.set_rate(1 + member.skew * self._network_state.asynchrony.drift, self._loop.now)

    def review(self, node: str, *, afresh: bool) -> None:
        """Brings one node's agents into line with the conditions."""
        crashed = node in self._network_state.crashed
        for member in self._members:
            if member.agent.address.node == node:
                if member.node and (crashed or afresh):
                    self._end(member)
                if not (member.node or crashed):
                    self._start(member)

    def end(self) -> None:
        for member in self._members:
            member.node = None
            for task in list(member.clock.tasks):
                task.cancel()

    def _start(self, member: _Member) -> None:
        node = member.node = Node(member.agent.address, member.number, member.site, member.clock, member.lives)
        member.lives += 1
        self._control.inboxes[member.number] = node.inbox
        context = Context()
        context.run(on_failure.set, partial(self._fail, member, node))
        context.run(current_clock.set, member.clock)

        def begin() -> None:
            if member.node is node:
                self._loop.create_task(self._run(member, node), context=context)

        self._loop.at(self._loop.now + member.phase * self._network_state.asynchrony.offset_s, begin)

    def _end(self, member: _Member) -> None:
        member.node = None
        del self._control.inboxes[member.number]
        self._loop.end_agent(member.clock)
        for port in member.site.links.values():
            port.detach()
        for flow in member.site.flows.values():
            flow.split(flow.shares)  # a probe is the agent's, and not in the forwarding table

    async def _run(self, member: _Member, node: Node) -> None:
        try:
            await member.agent.run(node)
        except Exception as error:
            self._fail(member, node, error)

    def _fail(self, member: _Member, node: Node, error: BaseException) -> None:
        if member.node is node:
            self._loop.call_soon(_raise, RunError(_failure(member.agent, error, self._loop.now)), context=Context())


def _raise(error: Exception) -> None:
    raise error


def _failure(agent: Agent, error: BaseException, now: float) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    mend = ". Agents share no state: keep it in local variables" * isinstance(error, FrozenInstanceError)
    frames = traceback.extract_tb(error.__traceback__)
    # The user's own line, rather than one inside a library that it called.
    libraries = [str(Path(__file__).parents[1] / name) for name in ("emulator", "agents")] + list(
        sysconfig.get_paths().values()
    )[:4]
    own = [frame for frame in frames if not frame.filename.startswith((*libraries, "<string>"))]
    frame = (own or frames)[-1]
    return (
        f"the agent {quoted(agent.address.role)} on node {quoted(agent.address.node)} failed at {now:.3f} s, in "
        f"{frame.filename}, line {frame.lineno}: {type(error).__name__}: {error}{mend}"
    )
