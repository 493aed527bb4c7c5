"""The `virtual` runtime: it steps a Simulation as fast as it goes, and writes the records into the run folder."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import chain, count

from netloop.analysis.summary import RunStatus
from netloop.deploy.run_context import RunContext
from netloop.deploy.simulation import StreamingSimulation
from netloop.emulator.records import Chunk
from netloop.topologies.errors import RunError

# Records are written when this many values are waiting. A limit on wall time would give each host different chunks.
_VALUES_PER_WRITE = 30_000
_VALUES_PER_AGENT = 200  # a network with many agents writes less often, so that its chunks are not tiny


def run_virtual(context: RunContext) -> RunStatus:
    """Runs to the end, or until it is stopped or fails. Between periods it writes records and takes live events."""
    scenario, progress = context.plan.scenario, context.progress
    period_s, end_s = scenario.protocol.period_s, scenario.duration_s
    with StreamingSimulation(scenario) as simulation:
        max_waiting = max(_VALUES_PER_WRITE, _VALUES_PER_AGENT * simulation.agent_count)
        recorder = simulation.recorder

        def write(chunks: Iterable[Chunk]) -> RunStatus:
            run_status = simulation.run_status()
            context.write_records(chunks, run_status)
            progress.time_s = simulation.now
            return run_status

        progress.started = True
        with suppress(RunError), simulation.running():  # the simulation keeps an error in its status
            for periods in count(1):
                time_s = min(periods * period_s, end_s)
                simulation.step_to(time_s)
                if time_s == end_s or progress.stop.is_set():
                    break
                if recorder.pending_values > max_waiting:
                    write(recorder.take())
                for injection in context.event_log.take(time_s + period_s):
                    simulation.schedule(injection.event)
                    injection.done.set_result(injection.event.at_s)
        return write(chain(recorder.take(), simulation.pending_chunks()))
