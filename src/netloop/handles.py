"""What the functions of the Python interface return: the results of runs and sweeps, and handles on live runs."""

import json
import os
import subprocess
import time
from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from netloop.analysis import export
from netloop.analysis.folder import RunFolder
from netloop.analysis.stored_run import StoredRun, holds_other_run
from netloop.analysis.summary import Summary, finite_metrics, to_json
from netloop.analysis.sweep_folder import SweepFolder, SweepRow
from netloop.deploy.live import client, host_programs
from netloop.deploy.run_index import Entry
from netloop.loader import event_table
from netloop.topologies.errors import InputError, RunError, quoted, suggestion
from netloop.topologies.hosts import Host
from netloop.topologies.scenario import FORMAT

if TYPE_CHECKING:
    import pandas


class Result:
    """The summary and the recorded series of a run that has ended. `netloop.run` and `netloop.open_run` return one.

    Attributes:
        summary: The content of the run's summary.json, which is also what `netloop run --json` prints.
        metrics: The scorecard and the protocol's own scores by name, such as "delivered_share" and "gap". A score that
            has no value is None. This is `summary["metrics"]`, to which a run of an earlier release adds what it lacks.
        details: The nested results, such as those of each demand, stretch or agent. This is `summary["details"]`, with
            the same additions.
        out: The run folder, which also holds report.html.

    Example:
        result = netloop.run("mate", runtime="virtual", duration="60s")
        print(result.summary["status"], result.metrics["gap"])
        result.frame("cost").plot(x="time_s", y="value")
    """

    def __init__(self, summary: Summary, stored_run: StoredRun) -> None:
        self.summary: dict[str, Any] = json.loads(to_json(summary))
        self.metrics: dict[str, float | None] = self.summary["metrics"]
        self.details: dict[str, Any] = self.summary["details"]
        if summary.format < FORMAT:
            self.metrics = finite_metrics(stored_run.evaluation.metrics) | self.metrics
            self.details = json.loads(to_json(stored_run.evaluation.details)) | self.details
        self.out: Path = stored_run.folder.path
        self._stored_run = stored_run

    def frame(self, *metrics: str) -> "pandas.DataFrame":
        """Returns recorded series as a table with one row for each sample.

        Args:
            *metrics: The names of the series, such as "utilisation". With none, all series are returned.

        Returns:
            A table with the columns time_s, metric, subject and value. The subject is what was measured, such as the
            link "a→b".

        Raises:
            InputError: The run has no series of one of these names.
        """
        return export.run_frame(self._stored_run.series, metrics)

    def transfers(self) -> "pandas.DataFrame":
        """Returns a table with one row for each finite transfer that began, those of the warm-up included.

        Returns:
            A table with the columns demand, start_s, size_bytes, fct_s, ideal_s, slowdown and finished. `fct_s` is the
            completion time. It and `slowdown` are missing for a transfer that did not finish.

        Raises:
            InputError: No demand of the run has `size` or `sizes`.
        """
        return export.frame(export.transfer_columns(self._stored_run.scorecard.run))

    def host_output(self, host: str) -> str:
        """Returns what a real host's `command` wrote to its standard output and standard error.

        Args:
            host: The host's name.

        Returns:
            The text of `hosts/NAME.log` in the run folder.

        Raises:
            InputError: The run has no such host, or the host has no command.
        """
        if not self._host(host).arguments:
            raise InputError(f"the host {quoted(host)} has no command, and so no output.")
        return _existing(self._stored_run.folder.host_log(host)).read_text(encoding="utf-8", errors="replace")

    def host_pcap(self, host: str) -> Path:
        """Returns the path of the pcap file with the packets that a real host sent and received.

        Args:
            host: The host's name.

        Returns:
            The path of `hosts/NAME.pcap` in the run folder.

        Raises:
            InputError: The run has no such host, or did not save its packets.
        """
        if not self._host(host).pcap:
            raise InputError(f"the packets of host {quoted(host)} were not saved. Give it pcap = true, and run again.")
        return _existing(self._stored_run.folder.host_pcap(host))

    def _host(self, name: str) -> Host:
        hosts = {host.name: host for host in self._stored_run.scenario.hosts}
        if name not in hosts:
            raise InputError(f"the run has no host named {quoted(name)}. {suggestion(str(name), hosts)}")
        return hosts[name]

    def __repr__(self) -> str:
        verdict = self._stored_run.evaluation.verdict.replace("\n", " ")
        return f"<{self.summary['status']} run in {self.out}: {verdict}>"


def _existing(file: Path) -> Path:
    if not file.is_file():
        raise InputError("this file is missing. The run never started, or its folder is not complete.", str(file))
    return file


def read_result(folder: Path) -> Result:
    """Returns the result that a run folder holds. Raises InputError if it is not a run folder."""
    stored_run = StoredRun.read(RunFolder.open(folder))
    return Result(stored_run.summary(), stored_run)


class SweepResult:
    """The metrics of a sweep that has ended. `netloop.sweep` returns one.

    In a failure sweep, the tables have the columns failure and disconnected after the varied keys.

    Attributes:
        rows: One dictionary for each combination, as in `netloop sweep --json`. It holds the combination's
            `settings`; how many `runs` completed, `failed` and were `unfaithful`; their `errors`; and under `metrics`
            the `mean`, `low`, `high` and `n` of each metric. In a failure sweep, `disconnected` counts the demands
            that the row's failure leaves with no path in the graph.
        out: The sweep folder, which also holds report.html.

    Example:
        study = netloop.sweep("mate", {"asynchrony.loss": [0, 0.5]}, seeds=3, duration="60s")
        print(study.frame("gap"))  # 2 rows: one for each loss
        print(study.runs("gap"))  # 6 rows: one for each loss and seed
    """

    def __init__(self, folder: SweepFolder, rows: list[SweepRow]) -> None:
        self.rows = rows
        self.out: Path = folder.path
        self._folder = folder

    def frame(self, *metrics: str) -> "pandas.DataFrame":
        """Returns the means over the seeds, as a table with one row for each combination and metric.

        Args:
            *metrics: The names of the metrics, such as "gap". With none, all metrics are returned.

        Returns:
            A table with a column for each varied key, and then metric, mean, low, high and n. `low` and `high` are
            the ends of the mean's 95% confidence interval, and `n` counts the runs in which the metric had a value.

        Raises:
            InputError: The sweep has no metric of one of these names.
        """
        return export.frame(export.interval_columns(self.rows, metrics))

    def runs(self, *metrics: str) -> "pandas.DataFrame":
        """Returns the metrics of the single runs, as a table with one row for each run and metric.

        Args:
            *metrics: The names of the metrics, such as "gap". With none, all metrics are returned.

        Returns:
            A table with a column for each varied key, and then seed, metric and value.

        Raises:
            InputError: The sweep has no metric of one of these names.
        """
        return export.frame(export.sweep_columns(self._folder, metrics))

    def stretches(self, *metrics: str) -> "pandas.DataFrame":
        """Returns the metrics of each stretch between events, with one row for each run, stretch and metric.

        Args:
            *metrics: The names of the metrics, such as "loss_ratio". With none, all metrics are returned.

        Returns:
            A table with a column for each varied key, and then seed, start_s, end_s, metric and value.

        Raises:
            InputError: The sweep's stretches have no metric of one of these names.
        """
        return export.frame(export.sweep_stretch_columns(self._folder, metrics))

    def over_failures(self, *metrics: str) -> "pandas.DataFrame":
        """Returns the statistics of a failure sweep, with one row for each metric and combination of the other keys.

        Failures that disconnect a demand are left out. Each of the others counts with its mean over the seeds.

        Args:
            *metrics: The names of the metrics, such as "mlu_mean". With none, all that the report's table has.

        Returns:
            A table with a column for each other varied key, and then metric, median, worst, worst_failure and n, which
            counts the failures. A time that never came is infinite, and so is the MLU after a failure that left traffic
            on failed paths.

        Raises:
            InputError: The sweep has no failures, or no statistics of one of these names.
        """
        return export.frame(export.failure_columns(self._folder.design, self.rows, metrics))

    def __repr__(self) -> str:
        return f"<sweep of {sum(row['runs'] for row in self.rows)} runs in {self.out}>"


class LiveRun:
    """A handle on a run that is in progress. `netloop.start` and `netloop.attach` return one.

    As a context manager, it stops the run at the end of the block.

    Attributes:
        name: The name by which `netloop.attach` and the commands find the run.
        out: The run folder.

    Example:
        with netloop.start("mate", workers=2) as live:
            at_s = live.inject("cross", link=("a1", "b1"), rate="10Mbps", for_="5s")
            while live.time_s < at_s + 10:
                time.sleep(0.1)
            result = live.stop()
    """

    def __init__(self, entry: Entry, future_result: Future[Result] | None = None) -> None:
        self.name: str = entry.name
        self.out = Path(entry.out)
        self._entry = entry
        self._future_result = future_result  # None if another process launched the run

    @property
    def time_s(self) -> float:
        """The emulated time that all nodes have reached, in seconds. Raises RunError once the run has ended."""
        return float(client.ask(self._entry, "status")["time_s"])

    def inject(self, kind: str, **keys: Any) -> float:
        """Sends an event to the run, and waits until the nodes have acknowledged it.

        The event is also written into the run folder's scenario.toml, so that running that file repeats it.
        The wait ends after about 3 s if a worker is down or cut off. That worker applies the event when it is back.

        Args:
            kind: "cross", "demand", "link", "crash", "restart", "partition", "asynchrony" or "protocol".
            **keys: The event's keys, as in a scenario's `[[events]]`. Write `for_` and `from_` for `for` and `from`.
                With `at`, the event takes effect at that later time.

        Returns:
            The emulated time at which the event takes effect, in seconds.

        Raises:
            InputError: The event is not valid, or does not fit the scenario.
            RunError: The run has ended, or cannot take events at this moment.
        """
        return float(client.inject(self._entry, event_table(kind, keys))["at_s"])

    def exec(
        self,
        host: str,
        command: str | Sequence[str | os.PathLike[str]],
        *,
        input: str = "",
        timeout: float | None = None,
    ) -> subprocess.CompletedProcess[str]:
        """Runs a program on one of the run's real hosts, as `netloop exec` does, and waits for it to exit.

        What it leaves in the background, as `iperf3 -s -D` does, goes on until the run ends.

        Args:
            host: The host's name.
            command: A program and its arguments, or a line for the shell.
            input: The text that the program reads from its standard input.
            timeout: How many seconds to wait for the program before ending it. The default is no limit.

        Returns:
            The program's `returncode`, and its `stdout` and `stderr` as text. A code other than 0 raises nothing.

        Raises:
            InputError: The run has no such host, or the command is empty.
            RunError: The run ended before the program did.
            subprocess.TimeoutExpired: The time ran out. The exception has the output so far.
        """
        if not command:
            raise InputError("this is empty. Give a program and its arguments, or a line for the shell.", "command")
        if not isinstance(input, str):
            raise InputError("this must be text. For other bytes, have the program read a file.", "input")
        arguments = ["sh", "-c", command] if isinstance(command, str) else [str(argument) for argument in command]
        return host_programs.run_captured(self._entry, host, arguments, input, timeout)

    def wait(self) -> Result:
        """Waits until the run ends, and returns its result. Raises RunError if the run failed."""
        if self._future_result:
            result = self._future_result.result()
        else:
            while self._entry.alive():
                time.sleep(0.05)
            if holds_other_run(RunFolder.open(self.out), self._entry.id):
                raise RunError(f"{self.out}: this folder was replaced, and now holds another run.")
            result = read_result(self.out)
        if error := result.summary["error"]:
            raise RunError(f"{error} (the records are in {self.out})")
        return result

    def stop(self) -> Result:
        """Ends the run, unless it has already ended, and returns its result. Raises RunError if the run failed."""
        self._stop_if_alive()
        return self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop_if_alive()

    def _stop_if_alive(self) -> None:
        if self._entry.alive():
            client.stop(self._entry)
