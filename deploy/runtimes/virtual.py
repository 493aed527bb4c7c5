"""The `virtual` runtime: every node in this process, as fast as it goes, and the same every time."""

from itertools import count

from netloop.agents.registry import agents_of
from netloop.analysis.summary import RunStatus
from netloop.deploy.gc_tuning import rare_collections
from netloop.deploy.run_context import RunContext
from netloop.emulator.control.message_stats import TRACED_IN_VIRTUAL_TIME
from netloop.emulator.world import World
from netloop.topologies.errors import RunError

_VALUES_AN_AGENT = 200
_VALUES_A_WRITE = 30_000  # not a wall time, so that the stored chunks are the same on every host


def run_virtual(context: RunContext) -> RunStatus:
    scenario, progress, error = context.plan.scenario, context.progress, None
    agents = agents_of(scenario)
    with World(scenario, agents, set(scenario.network.nodes), bus=None).start() as world, rare_collections():

        def keep() -> RunStatus:
            run_status = RunStatus(runtime="virtual", messages=world.control.counts, error=error)
            progress.keep(world.recorder.take(), context.writer, run_status)
            progress.time_s = world.loop.now
            return run_status

        progress.started, world.control.log.trace_room = True, TRACED_IN_VIRTUAL_TIME if context.plan.traced else 0
        period_s, end_s = scenario.protocol.period_s, scenario.duration_s
        most_waiting = max(_VALUES_A_WRITE, _VALUES_AN_AGENT * len(agents))
        try:
            with world.loop.running():
                for periods in count(1):
                    world.loop.step(time_s := periods * period_s if periods * period_s < end_s else end_s)
                    if time_s == end_s or progress.stop.is_set():
                        break
                    if world.recorder.waiting > most_waiting:
                        keep()
                    for injection in context.event_log.take(time_s + period_s):
                        world.add(injection.event)
                        injection.done.set_result(injection.event.at_s)
        except RunError as failure:
            error = str(failure)
        world.count_messages()
        return keep()
