"""`netloop reproduce`: runs the papers' experiments, and compares the results with the published ones."""

from argparse import Namespace
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from importlib import import_module
from pathlib import Path

from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Figure
from netloop.agents.scoring.numbers import readable
from netloop.analysis.folder import write_atomically
from netloop.analysis.page import Notice, Page
from netloop.analysis.summary import to_json
from netloop.cli.output import check_output_path, writing
from netloop.cli.progress_bar import progress_bar
from netloop.cli.tables import table_text
from netloop.deploy.experiments.executors import local_executor
from netloop.reproduce import PAPERS
from netloop.reproduce.findings import RULE, Findings
from netloop.reproduce.runner import ExperimentRunner

# How long the papers take in proportion to each other, for the progress bar.
_RELATIVE_TIME = {"routing": 2, "abr": 10, "binary": 2, "ipa": 1, "pricing": 3}
_HEADER = ("item", "the paper", "ours", "95% interval", "exact", "verdict", "note")


def main(options: Namespace) -> int:
    """Reproduces one paper or all of them, writes the report, and prints a table for each paper."""
    if options.paper:
        papers: Sequence[str] = [options.paper]
        default_file = Path(f"reproduction-{options.paper}.html")
    else:
        papers = PAPERS
        default_file = Path("reproduction.html")
    file = (options.out or default_file).expanduser().absolute()
    check_output_path(file)

    by_paper = _reproduce(papers, options.jobs, quick=options.quick)
    with writing(file):
        write_atomically(file, _page(by_paper, quick=options.quick).html())

    if options.json:
        rows = [{"paper": paper} | asdict(row) for paper, findings in by_paper.items() for row in findings.rows]
        print(to_json({"rows": rows, "rule": RULE, "quick": options.quick, "report": str(file)}))
        return 0
    for findings in by_paper.values():
        print(table_text(_without_notes(_table(findings)), max_rows=1000), end="\n\n")
    print(_verdict_counts(by_paper), end="\n\n")
    print(f"Report: {file}")
    return 0


def _reproduce(papers: Sequence[str], jobs: int | None, *, quick: bool) -> dict[str, Findings]:
    """Runs the experiments of each paper in turn, under one progress bar, and returns the findings by paper."""
    by_paper: dict[str, Findings] = {}
    total_time = sum(_RELATIVE_TIME[paper] for paper in papers)
    with progress_bar("starting") as update_bar, local_executor(jobs) as get_executor:

        def on_progress(paper: str, done: float) -> None:
            finished_time = sum(_RELATIVE_TIME[finished] for finished in by_paper)
            update_bar((finished_time + done * _RELATIVE_TIME[paper]) / total_time, paper)

        for paper in papers:
            runner = ExperimentRunner(quick, get_executor(), partial(on_progress, paper))
            by_paper[paper] = import_module(f"netloop.reproduce.{paper}").reproduce(runner)
    return by_paper


def _verdict_counts(by_paper: Mapping[str, Findings]) -> str:
    """Returns a sentence that says how many results got each verdict."""
    counts = Counter(row.verdict for findings in by_paper.values() for row in findings.rows)
    listed = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
    return f"{counts.total()} results: {listed}."


def _table(findings: Findings) -> Table:
    rows: list[tuple[str, ...]] = []
    for row in findings.rows:
        item = f"{row.item} *" if row.reconstructed else row.item
        published = row.published if isinstance(row.published, str) else readable(row.published)
        interval = "–" if row.low is None else f"{readable(row.low)} to {readable(row.high)}"
        rows.append((item, published, readable(row.ours), interval, readable(row.exact), row.verdict, row.note))
    return Table(findings.title, _HEADER, rows, headline=True)


def _without_notes(table: Table) -> Table:
    """Drops the last column, whose notes are too long for a terminal."""
    return replace(table, header=table.header[:-1], rows=[row[:-1] for row in table.rows])


def _page(by_paper: Mapping[str, Findings], *, quick: bool) -> Page:
    parts: list[Notice | Table | Figure] = [
        Notice(_verdict_counts(by_paper)),
        Notice(f"{RULE} A * marks reconstructed inputs."),
    ]
    if quick:
        caveat = "This is the quick version: fewer seeds, shorter runs, and one row of each table."
        parts.append(Notice(caveat, warning=True))
    for findings in by_paper.values():
        parts += [_table(findings), Notice(findings.preface), *findings.figures]
    return Page("The papers beside netloop", parts)
