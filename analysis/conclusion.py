"""The last step of a run: its summary and its report are written into its folder."""

from netloop.analysis.folder import write_whole
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import Summary, to_json


def write_summary_and_report(stored_run: StoredRun, summary: Summary, *, report: bool = True) -> None:
    """Writes `summary.json`, and `report.html` unless `report` is false."""
    write_whole(stored_run.folder.summary, to_json(summary) + "\n")
    if report:
        from netloop.analysis.report import run_page  # matplotlib would delay the start

        try:
            write_whole(stored_run.folder.report, run_page(stored_run, summary).html())
        except OSError:
            if not summary.error:  # else it is the same full disk, which the summary already tells of
                raise
