import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from netloop.agents.rate.switches import Packets
from netloop.agents.registry import protocol_of
from netloop.agents.scoring.numbers import readable
from netloop.agents.tuning import TuningRequest
from netloop.analysis.folder import write_whole
from netloop.analysis.summary import to_json
from netloop.cli import scenario_argument
from netloop.cli.output import refuse_unwritable
from netloop.cli.progress_bar import progress_bar
from netloop.deploy.scenario_file import write_scenario
from netloop.topologies import schema
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.toml_writer import to_toml


def main(options: Namespace) -> int:
    scenario, out = scenario_argument.read(options).scenario, options.out
    page = out and Path(f"{out}.html")
    if out:
        refuse_unwritable(out)
    with progress_bar("compiling") as show:
        schedule = options.method, options.schedule, options.iterations, options.epoch, options.start
        request = TuningRequest(
            *schedule, _queue_range(options.queue_range), lambda done, cost: show(done, f"cost {readable(cost)}")
        )
        tuned = protocol_of(scenario).tune(scenario, request)

    if options.json:
        identity = {"scenario": scenario.name, "protocol": scenario.protocol.name, "out": out and str(out)}
        print(to_json(identity | {"metrics": tuned.metrics, "details": tuned.details}))
    else:
        print(to_toml({"protocol": schema.write(tuned.protocol)}).lstrip())
        print(tuned.verdict)
    if out:
        from netloop.analysis.page import Notice, Page  # matplotlib is slow to load

        try:
            write_scenario(replace(scenario, protocol=tuned.protocol), out)
            write_whole(page, Page(f"{scenario.name}: tuning", [Notice(tuned.verdict), *tuned.figures]).html())
        except OSError as error:
            raise RunError(f"{out}: cannot be written ({error.strerror}). Choose another --out.") from None
    print(f"Tuned scenario: {out}\nConvergence: {page}" if out else "Add --out FILE to keep it.", file=sys.stderr)
    return 0


def _queue_range(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    low, high = schema.read(tuple[Packets, Packets], text, "--queue-range")
    if low > high:
        raise InputError(f"the range is empty. Write {high},{low}.", "--queue-range")
    return low, high
