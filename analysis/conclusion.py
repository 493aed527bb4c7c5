"""The last step of a run, which writes its optima, its summary and its report into its folder."""

from contextlib import suppress

from netloop.analysis.optima_file import write_optima
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import Summary, to_json


def write_summary_and_report(stored_run: StoredRun, summary: Summary, *, report: bool = True) -> None:
    """Writes `summary.json` and `optima.json`. With `report`, it adds `report.html` and `overview.json`."""
    folder = stored_run.folder
    folder.write(folder.summary, to_json(summary) + "\n")
    with suppress(OSError):  # on a full disk, the optima can be solved for again
        write_optima(folder, stored_run.evaluator.optima)
    if report:
        # Importing matplotlib sooner would delay every run's start.
        from netloop.analysis.overview import write_overview
        from netloop.analysis.report import run_page

        try:
            folder.write(folder.report, run_page(stored_run, summary).html())
            if not stored_run.evaluator.optima.interrupted:
                write_overview(stored_run)
        except OSError:
            # If the run failed too, the cause is taken to be the same full disk, which the summary already reports.
            if not summary.error:
                raise
