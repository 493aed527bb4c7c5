"""`netloop report`: writes the report of a run or a sweep, or a comparison of several runs."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from netloop.agents.scoring.evaluator import Table
from netloop.analysis.comparison import ComparedRun, comparison_page, host_effect, read_runs, virtual_real_pairs
from netloop.analysis.drawing import Width
from netloop.analysis.folder import RunFolder, write_atomically
from netloop.analysis.page import Page
from netloop.analysis.report import run_page
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import to_json
from netloop.analysis.sweep_folder import SweepFolder
from netloop.analysis.sweep_report import sweep_page
from netloop.cli.output import writing
from netloop.cli.solving_progress import solving_progress
from netloop.cli.tables import table_text
from netloop.topologies.errors import InputError


def main(options: Namespace) -> int:
    """Writes the report and any figures, and prints where they are. A comparison also prints its main tables."""
    folders: list[Path] = options.folders
    is_comparison = len(folders) > 1
    extra_json: dict[str, object] = {}
    if is_comparison:
        runs = _runs_to_compare(folders)
        page = comparison_page(runs)
        extra_json["runs"] = [{"name": run.name, "metrics": run.overview.metrics} for run in runs]
        extra_json["host"] = _host_effects(runs)
        default_file = Path("comparison.html")
    else:
        page = _page_of(folders[0])
        default_file = folders[0] / "report.html"

    file = (options.out or default_file).expanduser().absolute()
    file_format = options.figures or ("pdf" if options.width else None)  # a width is for a paper, which wants PDF
    width: Width = options.width or "screen"
    with writing(file):
        write_atomically(file, page.html())
        figure_files = page.write_figures(_figure_folder(file), file_format, width) if file_format else []

    if options.json:
        print(to_json({"report": str(file), "figures": list(map(str, figure_files))} | extra_json))
        return 0
    if is_comparison:
        for part in page.parts:
            if isinstance(part, Table) and part.headline:
                print(table_text(part), end="\n\n")
    print(f"Report: {file}")
    if figure_files:
        print(f"Figures: {_figure_folder(file)}")
    return 0


def _page_of(folder: Path) -> Page:
    """Returns the report of one run folder or sweep folder."""
    if SweepFolder.is_sweep_folder(folder):
        sweep = SweepFolder.open(folder)
        return sweep_page(sweep, list(sweep.rows()))
    stored_run = StoredRun.read(RunFolder.open(folder), solving_progress())
    return run_page(stored_run, stored_run.summary())


def _runs_to_compare(folders: Sequence[Path]) -> list[ComparedRun]:
    if any(map(SweepFolder.is_sweep_folder, folders)):
        raise InputError("a sweep has a report of its own. Give it alone, or give only run folders.")
    return read_runs(folders, solving_progress())


def _host_effects(runs: Sequence[ComparedRun]) -> list[dict[str, object]]:
    """Compares each real-time run with a virtual run of the same scenario, which shows what the machine added."""
    pairs = [(virtual.summary, real.summary) for virtual, real in virtual_real_pairs(runs)]
    return [
        {"virtual": virtual.out, "real": real.out, "figures": host_effect(virtual, real)} for virtual, real in pairs
    ]


def _figure_folder(report_file: Path) -> Path:
    return report_file.with_name("figures" if report_file.stem == "report" else f"{report_file.stem}-figures")
