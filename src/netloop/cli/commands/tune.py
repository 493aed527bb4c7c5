"""`netloop tune`: tunes a protocol's policy off line."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from netloop.agents.protocol import Protocol
from netloop.agents.rate.switches import Packets
from netloop.agents.registry import protocols_of
from netloop.agents.scoring.numbers import readable
from netloop.agents.tuning import TuningRequest, TuningResult
from netloop.analysis.folder import write_atomically
from netloop.analysis.page import Notice, Page
from netloop.analysis.summary import to_json
from netloop.cli import scenario_argument
from netloop.cli.output import check_output_name, check_output_path, print_status, warn
from netloop.cli.progress_bar import progress_bar
from netloop.deploy.scenario_file import write_scenario
from netloop.topologies import schema
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.host_checks import refuse_hosts
from netloop.topologies.protocol_list import ProtocolList
from netloop.topologies.scenario import Scenario
from netloop.topologies.toml_writer import to_toml


def main(options: Namespace) -> int:
    """Prints the tuned `[protocol]` table. With `--out`, it also writes the tuned scenario and a page of plots."""
    scenario = scenario_argument.load(options).scenario
    refuse_hosts(scenario, "tuning")
    out: Path | None = options.out
    if out:
        check_output_name(out)
        check_output_path(out)
    if options.epoch and options.schedule == "paper":
        warn("--epoch is unused: the paper's schedule sets the length of each epoch")
    with progress_bar("compiling") as update_bar:
        request = TuningRequest(
            method=options.method,
            schedule=options.schedule,
            iterations=options.iterations,
            epoch=options.epoch,
            start=options.start,
            queue_range=_queue_range(options.queue_range),
            on_progress=lambda done, cost: update_bar(done, f"cost {readable(cost)}"),
        )
        tuned = _only_protocol(scenario).tune(scenario, request)

    if options.json:
        identity = {"scenario": scenario.name, "protocol": scenario.protocol.name, "out": str(out) if out else None}
        convergence = {"converged": not tuned.doubts, "doubts": tuned.doubts}
        print(to_json(identity | convergence | {"metrics": tuned.metrics, "details": tuned.details}))
    else:
        print(to_toml({"protocol": schema.write(tuned.protocol)}).lstrip())
        print(tuned.verdict)
        print(_convergence(tuned))
    if out:
        _save(scenario, tuned, out)
    else:
        print_status("Add --out FILE to keep it.")
    return 0


def _queue_range(text: str | None) -> tuple[int, int] | None:
    """Parses `--queue-range LOW,HIGH` into two queue lengths, in packets."""
    if text is None:
        return None
    low, high = schema.read(tuple[Packets, Packets], text, "--queue-range")
    if low > high:
        raise InputError(f"the range is empty. Write {high},{low}.", "--queue-range")
    return low, high


def _convergence(tuned: TuningResult) -> str:
    """Says whether the search has converged, and if not, why."""
    if tuned.doubts:
        return " ".join(["The search has not converged.", *tuned.doubts])
    return "The search has converged."


def _save(scenario: Scenario, tuned: TuningResult, out: Path) -> None:
    """Writes the tuned scenario to `out` and the plots of its convergence beside it, and says where they are."""
    page_file = Path(f"{out}.html")
    notices = [Notice(tuned.verdict), Notice(_convergence(tuned), warning=bool(tuned.doubts))]
    try:
        write_scenario(replace(scenario, protocol=tuned.protocol), out)
        write_atomically(page_file, Page(f"{scenario.name}: tuning", [*notices, *tuned.figures]).html())
    except OSError as error:
        raise RunError(f"{out}: cannot be written ({error.strerror}). Choose another --out.") from None
    print_status(f"Tuned scenario: {out}\nConvergence: {page_file}")


def _only_protocol(scenario: Scenario) -> Protocol:
    if isinstance(scenario.protocol, ProtocolList):
        problem = "a policy is tuned for a protocol that has the network to itself"
        raise InputError(f"{problem}. Pick one, as with --set protocol.name=structured.", "protocols")
    ((protocol, _),) = protocols_of(scenario)
    return protocol
