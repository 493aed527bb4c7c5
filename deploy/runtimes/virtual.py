"""The `virtual` runtime: it steps a Simulation as fast as it goes, and writes the records into the run folder."""

import math
from itertools import chain

import msgspec

from netloop.analysis.summary import RunStatus
from netloop.deploy.progress import ProgressSteps
from netloop.deploy.run_context import RunContext
from netloop.deploy.runtimes.stepping_thread import SteppingThread
from netloop.deploy.simulation import StreamingSimulation
from netloop.topologies.errors import RunError
from netloop.topologies.packet_count import packets_and_hops

# Records are written when this many values are waiting. A limit on wall time would give each machine different chunks.
_VALUES_PER_WRITE = 30_000
_VALUES_PER_AGENT = 200  # a network with many agents writes less often, so that its chunks are not tiny
_HOPS_PER_WRITE = 5e7  # and one with many packets writes more often: after a few seconds' work


def run_virtual(context: RunContext) -> RunStatus:
    """Runs to the end, or until it is stopped or fails. Between periods it writes records and takes live events."""
    scenario, progress = context.plan.scenario, context.progress
    period_s, end_s = scenario.protocol.period_s, scenario.duration_s
    simulation = StreamingSimulation(scenario)
    simulation.warn_of_stalls_with(context.warn)
    max_waiting = max(_VALUES_PER_WRITE, _VALUES_PER_AGENT * simulation.agent_count)
    recorder = simulation.recorder
    steps = ProgressSteps(simulation.step_to, recorder, progress, period_s)
    _, hops = packets_and_hops(scenario)
    periods_per_write = math.ceil(_HOPS_PER_WRITE / max(hops, 1) * end_s / period_s)
    periods = 0
    stall_warnings = []

    def is_over() -> bool:
        return simulation.finished or progress.stop.is_set()

    def step_until_write() -> None:
        nonlocal periods
        with simulation.running():
            while True:
                periods += 1
                time_s = min(periods * period_s, end_s)
                steps.run_to(time_s)
                if is_over():
                    return
                for injection in context.event_log.take(time_s + period_s):
                    simulation.schedule(injection.event)
                    injection.done.set_result(injection.event.at_s)
                if recorder.pending_values > max_waiting or periods % periods_per_write == 0:
                    return

    def note_stall() -> None:
        if stall := simulation.stall:
            stall_warnings.append(stall.final_warning())

    with SteppingThread(simulation.loop, progress.stop, note_stall) as thread:
        progress.started = True
        error = None
        try:
            thread.call(step_until_write)
            while not is_over():
                context.write_records(recorder.take(), simulation.run_status())
                progress.time_s = simulation.now
                thread.call(step_until_write)
        except RunError as failure:
            error = str(failure)
        except SystemExit as failure:  # from a user's function that the emulator itself calls
            error = f"a callback failed: {failure!r}"
        finally:
            # These are taken first, so that they hold nothing that the agents do as they are ended.
            last_chunks = chain(recorder.take(), simulation.pending_chunks())
            run_status = simulation.run_status()
            if not thread.abandoned:
                thread.call(simulation.close)
            simulation.abandon()
    run_status = msgspec.structs.replace(run_status, error=error, warnings=(*run_status.warnings, *stall_warnings))
    context.write_records(last_chunks, run_status)
    progress.time_s = simulation.now
    return run_status
