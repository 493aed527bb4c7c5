import json
from argparse import Namespace

from netloop.analysis import trace
from netloop.analysis.drawing import draw
from netloop.analysis.folder import RunFolder, write_whole
from netloop.analysis.page import Page
from netloop.cli.output import writing
from netloop.loader import load_scenario
from netloop.topologies import schema
from netloop.topologies.errors import InputError
from netloop.topologies.units import Duration, Seconds
from netloop.topologies.validation import ScenarioChecker


def main(options: Namespace) -> int:
    folder = RunFolder.open(options.folder)
    scenario, file = load_scenario(folder.scenario).scenario, options.out or folder.path / "timeline.html"
    from_s, nodes = (
        schema.read(Seconds, options.at, "--at"),
        schema.read(tuple[str, ...], options.nodes or "", "--nodes"),
    )
    span_s = schema.read(Duration, options.span or 3 * scenario.protocol.period_s, "--for")
    if from_s >= scenario.duration_s:
        raise InputError(f"the run ends at {scenario.duration_s:g} s. Give an earlier time.", "--at")
    if (kind := file.suffix.lower()[1:]) not in ("html", "png", "pdf", "svg", "json"):
        raise InputError("end the name with .html, .png, .pdf, .svg or .json.", str(file))
    for node in nodes:
        ScenarioChecker(scenario).node(node, "--nodes")
    until_s = min(from_s + span_s, scenario.duration_s)
    sent = trace.arrows(folder, scenario, from_s, until_s)
    figure = trace.timeline(scenario, sent, from_s, until_s, nodes)
    with writing(file):
        if kind == "json":
            with file.open("w") as stream:
                trace.write_perfetto(scenario, sent, stream)
        else:
            write_whole(file, Page(scenario.name, [figure]).html() if kind == "html" else draw(figure, None, kind))
    print(json.dumps({"out": str(file), "messages": len(sent)}) if options.json else f"{len(sent):,} messages: {file}")
    return 0
