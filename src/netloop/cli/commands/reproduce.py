from argparse import Namespace
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from importlib import import_module
from pathlib import Path

from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Figure
from netloop.agents.scoring.numbers import readable
from netloop.analysis.folder import write_whole
from netloop.analysis.page import Notice, Page
from netloop.analysis.summary import to_json
from netloop.cli.output import refuse_unwritable, writing
from netloop.cli.progress_bar import progress_bar
from netloop.cli.tables import table_text
from netloop.deploy.experiments.executors import local_executor
from netloop.reproduce import PAPERS
from netloop.reproduce.findings import RULE, Findings
from netloop.reproduce.lab import Lab

_SHARES = {"routing": 2, "abr": 10, "binary": 2, "ipa": 1, "pricing": 3}  # of the time


def main(options: Namespace) -> int:
    papers, found = [options.paper] if options.paper else PAPERS, dict[str, Findings]()
    file = (
        (options.out or Path(f"reproduction{'-' + options.paper if options.paper else ''}.html"))
        .expanduser()
        .absolute()
    )
    refuse_unwritable(file)
    with progress_bar("starting") as show, local_executor(options.jobs) as executor:

        def on_progress(paper: str, done: float) -> None:
            show(
                (sum(map(_SHARES.__getitem__, found)) + done * _SHARES[paper]) / sum(map(_SHARES.__getitem__, papers)),
                paper,
            )

        for paper in papers:
            lab = Lab(options.quick, executor(), partial(on_progress, paper))
            found[paper] = import_module(f"netloop.reproduce.{paper}").reproduce(lab)
    with writing(file):
        write_whole(file, _page(found, options.quick).html())
    if options.json:
        rows = [{"paper": paper} | asdict(row) for paper, findings in found.items() for row in findings.rows]
        print(to_json({"rows": rows, "rule": RULE, "quick": options.quick, "report": str(file)}))
    else:
        tables = (
            replace(t, header=t.header[:-1], rows=[row[:-1] for row in t.rows]) for t in map(_table, found.values())
        )
        print(*(table_text(table, most_rows=1000) for table in tables), _tally(found), f"Report: {file}", sep="\n\n")
    return 0


def _tally(found: Mapping[str, Findings]) -> str:
    counts = Counter(row.verdict for findings in found.values() for row in findings.rows)
    return f"{counts.total()} results: " + ", ".join(f"{count} {verdict}" for verdict, count in counts.items()) + "."


def _table(findings: Findings) -> Table:
    rows: list[tuple[str, ...]] = [
        (
            row.item + " *" * row.reconstructed,
            row.published if isinstance(row.published, str) else readable(row.published),
            readable(row.ours),
            "–" if row.low is None else f"{readable(row.low)} to {readable(row.high)}",
            readable(row.exact),
            row.verdict,
            row.note,
        )
        for row in findings.rows
    ]
    return Table(
        findings.title, ("item", "the paper", "ours", "95% interval", "exact", "verdict", "note"), rows, headline=True
    )


def _page(found: Mapping[str, Findings], quick: bool) -> Page:
    parts: list[Notice | Table | Figure] = [Notice(_tally(found)), Notice(f"{RULE} A * marks reconstructed inputs.")]
    parts += [Notice("This is the quick version: fewer seeds, shorter runs, and one row of each table.", True)] * quick
    for findings in found.values():
        parts += [_table(findings), Notice(findings.preface), *findings.figures]
    return Page("The papers beside netloop", parts)
