"""What the Python interface gives back: results, and handles on live runs."""

import json
import time
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from netloop.analysis import export
from netloop.analysis.folder import RunFolder
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import Summary, to_json
from netloop.analysis.sweep_folder import SweepFolder, SweepRow
from netloop.deploy.live import client
from netloop.deploy.run_index import Entry
from netloop.loader import event_table
from netloop.topologies.errors import RunError

if TYPE_CHECKING:
    import pandas


class Result:
    """A run that has ended. `summary` is its summary.json, of which `metrics` and `details` are parts."""

    def __init__(self, summary: Summary, stored_run: StoredRun) -> None:
        self.summary: dict[str, Any] = json.loads(to_json(summary))
        self.metrics: dict[str, float | None] = self.summary["metrics"]
        self.details: dict[str, Any] = self.summary["details"]
        self.out: Path = stored_run.folder.path
        self._stored_run = stored_run

    def frame(self, *metrics: str) -> "pandas.DataFrame":
        """These series, or all, with the columns time_s, metric, subject and value."""
        return export.frame(export.of_run(self._stored_run.series, metrics))

    def __repr__(self) -> str:
        return f"<{self.summary['status']} run in {self.out}: {self._stored_run.evaluation.verdict}>"


def stored_result(folder: Path) -> Result:
    stored_run = StoredRun.of(RunFolder.open(folder))
    return Result(stored_run.summary(), stored_run)


class SweepResult:
    """A sweep that has ended. `rows` are those of `netloop sweep --json`."""

    def __init__(self, folder: SweepFolder, rows: list[SweepRow]) -> None:
        self.rows = rows
        self.out: Path = folder.path
        self._folder = folder

    def frame(self, *metrics: str) -> "pandas.DataFrame":
        """A line for each combination and metric: the settings, then metric, mean, low, high and n."""
        return export.frame(export.of_intervals(self.rows, metrics))

    def runs(self, *metrics: str) -> "pandas.DataFrame":
        """A line for each run and metric: the settings, then seed, metric and value."""
        return export.frame(export.of_sweep(self._folder, metrics))

    def __repr__(self) -> str:
        return f"<sweep of {sum(row['runs'] for row in self.rows)} runs in {self.out}>"


class LiveRun:
    """A run that is going on. As a context manager, it stops the run at the end of the block."""

    def __init__(self, entry: Entry, ending: Future[Result] | None = None) -> None:
        self.name: str = entry.name
        self.out = Path(entry.out)
        self._entry, self._ending = entry, ending

    @property
    def time_s(self) -> float:
        """The emulated time that all nodes have reached."""
        return float(client.ask(self._entry, "status")["time_s"])

    def inject(self, kind: str, **keys: Any) -> float:
        """Sends an event, and gives the emulated time at which it took effect. Write `for_` and `from_`."""
        return float(client.inject(self._entry, event_table(kind, keys))["at_s"])

    def wait(self) -> Result:
        """Until the run ends. Raises RunError if it failed."""
        while not self._ending and self._entry.alive():
            time.sleep(0.05)
        result = self._ending.result() if self._ending else stored_result(self.out)
        if error := result.summary["error"]:
            raise RunError(f"{error} (the records are in {self.out})")
        return result

    def stop(self) -> Result:
        """Ends the run now."""
        self.__exit__()
        return self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._entry.alive():
            client.stop(self._entry)
