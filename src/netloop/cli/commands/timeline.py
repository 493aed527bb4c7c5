"""`netloop timeline`: draws the control messages of a short part of a run."""

import json
from argparse import Namespace

from netloop.analysis import trace
from netloop.analysis.drawing import Drawer
from netloop.analysis.folder import RunFolder, write_atomically
from netloop.analysis.page import Page
from netloop.analysis.perfetto import write_perfetto
from netloop.analysis.store import check_records
from netloop.analysis.stored_scenario import read_stored_scenario
from netloop.cli.output import writing
from netloop.topologies import schema
from netloop.topologies.errors import InputError
from netloop.topologies.scenario import Scenario
from netloop.topologies.units import Duration, Seconds
from netloop.topologies.validation import ScenarioChecker

_FORMATS = ("html", "png", "pdf", "svg", "json")
_DEFAULT_SPAN_PERIODS = 3


def main(options: Namespace) -> int:
    """Writes the timeline in the format that the file's suffix names, and prints how many messages were sent."""
    folder = RunFolder.open(options.folder)
    check_records(folder.records)
    scenario = read_stored_scenario(folder)
    from_s, until_s = _time_window(options, scenario)
    file = options.out or folder.path / "timeline.html"
    file_format = file.suffix.lower().removeprefix(".")
    if file_format not in _FORMATS:
        raise InputError("end the name with .html, .png, .pdf, .svg or .json.", str(file))
    nodes = schema.read(tuple[str, ...], options.nodes or "", "--nodes")
    for node in nodes:
        ScenarioChecker(scenario).node(node, "--nodes")

    messages = trace.arrows(folder, scenario, from_s, until_s)
    figure = trace.timeline(scenario, messages, from_s, until_s, nodes)
    with writing(file):
        if file_format == "json":
            with file.open("w") as trace_file:
                write_perfetto(scenario, messages, trace_file)
        elif file_format == "html":
            write_atomically(file, Page(scenario.name, [figure]).html())
        else:
            write_atomically(file, Drawer().image(figure, file_format))

    if options.json:
        print(json.dumps({"out": str(file), "messages": len(messages)}))
    else:
        print(f"{len(messages):,} messages: {file}")
    return 0


def _time_window(options: Namespace, scenario: Scenario) -> tuple[float, float]:
    """Returns the start and the end that `--at` and `--for` give, in emulated seconds and within the run."""
    from_s = schema.read(Seconds, options.at, "--at")
    span_s = schema.read(Duration, options.span or _DEFAULT_SPAN_PERIODS * scenario.protocol.period_s, "--for")
    if from_s >= scenario.duration_s:
        raise InputError(f"the run ends at {scenario.duration_s:g} s. Give an earlier time.", "--at")
    return from_s, min(from_s + span_s, scenario.duration_s)
