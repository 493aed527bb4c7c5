"""The agents of buffer sizing: sources that restart on overflow, and the switch that signals and resizes."""

import asyncio
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import count

from netloop.agents.buffer.estimator import Estimator
from netloop.agents.buffer.settings import Ramp, SwitchSettings
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import Node
from netloop.topologies.network import label

_MAX_STEP_SHARE = 0.25  # of the largest buffer


class Overflow(Message, frozen=True):
    """Tells a source to restart its ramp. The switch repeats it until a source answers."""

    number: float  # the time at which the switch saw the overflow, by which a source recognises a repeat


class Restarted(Message, frozen=True):
    """A source's answer to the `Overflow` message with the same number."""

    number: float


async def run_source(node: Node, demand: str, ramp: Ramp) -> None:
    """Raises the demand's rate step by step, and starts again from the first step after each new overflow."""

    async def ramp_up(start_s: float) -> None:
        for steps in count(1):
            node.flows[demand].limit(steps * ramp.increase_pps)
            await node.sleep_until(start_s + steps * ramp.every_s)

    async with asyncio.TaskGroup() as tasks:
        ramping = tasks.create_task(ramp_up(node.now))
        newest_number = -1.0
        async for signal, switch, _ in node.inbox:
            if isinstance(signal, Overflow):
                if signal.number > newest_number:
                    newest_number = signal.number
                    ramping.cancel()
                    ramping = tasks.create_task(ramp_up(node.now))
                node.send(Restarted(signal.number), switch)


class SwitchAgent:
    """Signals each overflow of the link to `neighbour`, and resizes its buffer by gradient descent on IPA estimates."""

    def __init__(self, node: Node, neighbour: str, sources: Sequence[Address], settings: SwitchSettings) -> None:
        self._node = node
        self._sources = sources
        self._settings = settings
        self._port = node.links[neighbour]
        self._name = label((node.name, neighbour))
        self._estimator = Estimator(settings.delay_per_packet_s, node.now)
        self._buffer = float(self._port.counters().buffer)  # not rounded, so that small steps add up
        # The last two samples. The first is dated just before the start, so that the time since it is never 0.
        self._samples: deque[tuple[float, Counters]] = deque([(node.now - 1e-9, self._port.counters())], maxlen=2)

    async def run(self) -> None:
        """Samples, resizes and follows overflows until the agent is stopped."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_sampling())
            tasks.create_task(self._keep_resizing())
            while True:
                await self._follow_buffering_period()

    async def _keep_sampling(self) -> None:
        while True:
            await asyncio.sleep(self._settings.period_s)
            counters = self._port.counters()
            self._samples.append((self._node.now, counters))
            self._node.record("queue", counters.queue, self._name)

    async def _keep_resizing(self) -> None:
        estimator = self._estimator
        before = self._port.counters()
        while True:
            self._node.record("buffer", round(self._buffer), self._name)
            await asyncio.sleep(self._settings.update_every_s)
            estimator.advance(self._node.now)
            after = self._port.counters()
            self._record_means(before, after)
            if self._settings.gain:
                self._resize()
            estimator.area_derivative = estimator.served_derivative = 0.0
            before = after

    def _record_means(self, before: Counters, after: Counters) -> None:
        """Records the mean queue, the throughput and their estimated derivatives, since the last update."""
        totals = {
            "queue_mean": after.waited_s - before.waited_s,  # by Little's law
            "throughput_pps": after.sent - before.sent,
            "queue_slope": self._estimator.area_derivative,
            "throughput_slope": self._estimator.served_derivative,
        }
        for metric, total in totals.items():
            self._node.record(metric, total / self._settings.update_every_s, self._name)

    def _resize(self) -> None:
        """Takes one step against the derivative of the cost since the last update.

        That cost is a sum over time, so its derivative is the paper's multiplied by the time between updates.
        """
        settings, estimator = self._settings, self._estimator
        derivative = estimator.area_derivative - settings.throughput_weight * estimator.served_derivative
        max_step = _MAX_STEP_SHARE * settings.max_buffer
        step = min(max(settings.gain * derivative, -max_step), max_step)
        self._buffer = min(max(self._buffer - step, 1.0), settings.max_buffer)
        self._port.resize(round(self._buffer))

    async def _follow_buffering_period(self) -> None:
        """Waits for an overflow, and reports the events to the estimator from then until the queue is empty."""
        node, port, estimator = self._node, self._port, self._estimator
        dropped = port.counters().dropped
        counters = await port.until(lambda now: now.dropped > dropped)
        while True:
            estimator.on_full(node.now, self._inflow_pps(counters))
            await self._signal_overflow(counters.buffer)
            port.reset_extremes()
            restart_s = node.now
            at_restart = port.counters()
            counters = await port.until(partial(_emptied_or_overflowed, at_restart.dropped))
            if counters.lowest == 0:
                break
            # It overflowed again first. So other traffic keeps it full, and that traffic ends the full period: case C1.
        if node.now > restart_s:
            estimator.on_rate_change(restart_s, 0.0, -at_restart.queue / (node.now - restart_s))
        estimator.on_empty(node.now)

    def _inflow_pps(self, counters: Counters) -> float:
        """Returns the arrival rate less the service rate, over the last one to two periods.

        Packets can fill a buffer by chance, with no net inflow. So the result is at least capacity / buffer, the rate
        at which a random walk fills it.
        """
        sampled_s, sampled = self._samples[0]
        span_s = self._node.now - sampled_s
        capacity_pps = (counters.servable - sampled.servable) / span_s
        offered_pps = (counters.offered - sampled.offered) / span_s
        return max(offered_pps - capacity_pps, capacity_pps / counters.buffer, 1e-9)

    async def _signal_overflow(self, buffer: int) -> None:
        """Signals the sources, and returns when their answers, and so their new rates, have reached this switch."""
        signal = Overflow(self._node.now)
        unanswered = dict.fromkeys(self._sources)  # a set that keeps its order
        await asyncio.sleep(self._settings.delay_per_packet_s * buffer)
        while unanswered:
            self._node.send(signal, *unanswered)
            with suppress(TimeoutError):
                async with asyncio.timeout(self._settings.period_s):
                    while unanswered:
                        answer, source, _ = await self._node.inbox.get()
                        if answer == Restarted(signal.number):
                            unanswered.pop(source, None)
            if len(unanswered) < len(self._sources):  # a source that has crashed must not hold up the others
                return


def _emptied_or_overflowed(dropped_before: int, counters: Counters) -> bool:
    return counters.lowest == 0 or counters.dropped > dropped_before
