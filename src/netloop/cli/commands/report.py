from argparse import Namespace
from pathlib import Path

from netloop.agents.scoring.evaluator import Table
from netloop.analysis.comparison import comparison_page, host_effect, pairs
from netloop.analysis.folder import RunFolder, write_whole
from netloop.analysis.report import run_page
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import to_json
from netloop.analysis.sweep_folder import SweepFolder
from netloop.analysis.sweep_report import sweep_page
from netloop.cli.output import writing
from netloop.cli.tables import table_text
from netloop.topologies.errors import InputError


def main(options: Namespace) -> int:
    first, *others = options.folders
    facts: dict[str, object] = {}
    if others and any(map(SweepFolder.is_sweep_folder, options.folders)):
        raise InputError("a sweep has a report of its own. Give it alone, or give only run folders.")
    if SweepFolder.is_sweep_folder(first):
        sweep = SweepFolder.open(first)
        page = sweep_page(sweep, list(sweep.rows()))
    elif not others:
        stored_run = StoredRun.of(RunFolder.open(first))
        page = run_page(stored_run, stored_run.summary())
    else:
        runs = [StoredRun.of(RunFolder.open(folder)) for folder in options.folders]
        page, summaries = comparison_page(runs), [run.summary() for run in runs]
        facts["host"] = [
            {"virtual": summaries[a].out, "real": summaries[b].out, "figures": host_effect(summaries[a], summaries[b])}
            for a, b in pairs(runs, summaries)
        ]
    file = (options.out or (Path("comparison.html") if others else first / "report.html")).expanduser().absolute()
    with writing(file):
        write_whole(file, page.html())
        folder = file.with_name("figures" if file.stem == "report" else f"{file.stem}-figures")
        figures = page.write_figures(folder, options.figures) if options.figures else []
    if options.json:
        print(to_json({"report": str(file), "figures": list(map(str, figures))} | facts))
    else:
        for part in page.parts if others else ():
            if isinstance(part, Table) and part.headline:
                print(table_text(part), end="\n\n")
        print(f"Report: {file}", *([f"Figures: {folder}"] if figures else []), sep="\n")
    return 0
