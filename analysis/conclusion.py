"""The last step of a run, which writes its optima, its summary and its report into its folder."""

from contextlib import suppress

from netloop.analysis.evaluation_file import write_evaluation
from netloop.analysis.folder import RunFolder
from netloop.analysis.optima_file import write_optima
from netloop.analysis.store import checkpoint
from netloop.analysis.stored_protocol import StoredProtocol
from netloop.analysis.stored_run import StoredRun, holds_other_run
from netloop.analysis.summary import Summary, to_json


def write_summary_and_report(stored_run: StoredRun, summary: Summary, *, report: bool = True) -> None:
    """Writes the summary, and what a later reader cannot compute or would take long to. `report` adds the report."""
    folder = stored_run.folder
    folder.write(folder.summary, to_json(summary) + "\n")
    with suppress(OSError):  # on a full disk, the records can still be scored without these
        write_optima(folder, stored_run.evaluator.optima)
        if _was_scored_by_users_code(stored_run):
            write_evaluation(folder, stored_run.own_evaluation)
    if report:
        # The runs of a sweep have no report, and need not load the charts.
        from netloop.analysis.overview import write_overview
        from netloop.analysis.report import run_page

        try:
            folder.write_report(run_page(stored_run, summary).html())
            if not stored_run.evaluator.optima.interrupted:
                write_overview(stored_run)
        except OSError:
            # If the run failed too, the cause is taken to be the same full disk, which the summary already reports.
            if not summary.error:
                raise


def finish_killed_run(folder: RunFolder, run_id: str) -> None:
    """Completes the folder of a run whose launcher was killed, unless another run has taken that folder since.

    Raises InputError or OSError if the folder cannot be read or written.
    """
    if holds_other_run(folder, run_id):
        return
    checkpoint(folder.records)
    if not folder.report.exists():
        stored_run = StoredRun.read(folder)
        write_summary_and_report(stored_run, stored_run.summary())


def _was_scored_by_users_code(stored_run: StoredRun) -> bool:
    facts = stored_run.manifest.protocol
    is_loaded = not isinstance(stored_run.scenario.protocol, StoredProtocol)
    return facts is not None and facts.scoring == "user's code" and is_loaded
