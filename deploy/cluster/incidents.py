"""The launcher's list of the faults that a run survived: restarted and lost workers, and outages."""

from collections import Counter
from collections.abc import Callable

import msgspec

from netloop.analysis.summary import Incident
from netloop.deploy.cluster.clock_sync import RunClock
from netloop.deploy.cluster.membership import Incarnation
from netloop.deploy.cluster.messages import Report


class IncidentLog:
    """Collects a run's incidents, with their emulated times, and tells the user of each through `note`."""

    def __init__(self, clock: RunClock, note: Callable[[str], None]) -> None:
        self.incidents: list[Incident] = []
        self._clock = clock
        self._note = note
        self._open_restarts: dict[str, int] = {}  # for each incarnation that is not yet running, its incident's index
        self._known_outages = Counter[str]()  # how many each incarnation has reported

    def add_outage(self, length_wall_s: float) -> None:
        """Adds an outage of the broker that has lasted until now."""
        now_s = self._clock.emulated_s()
        since_s = max(now_s - length_wall_s * self._clock.speed, 0)
        self._add(Incident("outage", round(since_s, 3), round(now_s, 3)))

    def add_outages_of(self, worker: Incarnation, nodes: tuple[str, ...], end_s: float) -> None:
        """Adds the outages that a worker has newly reported, up to the emulated time `end_s`.

        One that the launcher had too is the broker's own, and is in the list already.
        """
        for outage in worker.status.outages[self._known_outages[worker.id] :]:
            at_s, until_s = (round(min(self._clock.emulated_at(time_s), end_s), 3) for time_s in outage)
            of_broker = [known for known in self.incidents if known.kind == "outage" and not known.is_cut_off]
            if at_s < until_s and not any(known.at_s < until_s and at_s < known.until_s for known in of_broker):
                self._add(Incident("outage", at_s, until_s, nodes, worker.machine))
        self._known_outages[worker.id] = len(worker.status.outages)

    def add_restart(self, incarnation_id: str, since_s: float, nodes: tuple[str, ...]) -> None:
        """Adds the restart of a worker that last reported at `since_s`, and whose new incarnation has just joined."""
        self._open_restarts[incarnation_id] = len(self.incidents)
        self._add(Incident("restart", round(since_s, 3), round(self._clock.emulated_s(), 3), nodes))

    def add_loss(self, since_s: float, ended_s: float, nodes: tuple[str, ...]) -> None:
        """Adds a worker that last reported at `since_s`, and was not back when the run ended at `ended_s`."""
        self._add(Incident("loss", round(since_s, 3), round(max(since_s, ended_s), 3), nodes))

    def close_restart(self, report: Report) -> None:
        """Corrects the end of a restart, if this is the first report in which the new incarnation is running.

        Its nodes are down until then, which is well after it joined.
        """
        if report.status.state == "running" and report.life in self._open_restarts:
            index = self._open_restarts.pop(report.life)
            until_s = round(report.status.time_s, 3)
            self.incidents[index] = msgspec.structs.replace(self.incidents[index], until_s=until_s)

    def _add(self, incident: Incident) -> None:
        self.incidents.append(incident)
        self._note(incident.describe())
