"""How a worker that has no liveness pipe decides that its launcher has ended."""

from netloop.deploy.cluster.messages import MAX_OUTAGE_WALL_S

_MAX_LAUNCHER_SILENCE_WALL_S = 6.0


class OrphanTimer:
    """Tells a worker that has no liveness pipe when to give up on the launcher.

    It adds up the intervals that it is given, and reads no clock. So the time for which this process was suspended
    does not count as the launcher's silence.
    """

    def __init__(self) -> None:
        self._silent_wall_s = 0.0
        self._disconnected_wall_s = 0.0

    def heard_launcher(self) -> None:
        """Notes that a desired state has come."""
        self._silent_wall_s = 0.0

    def add(self, interval_wall_s: float, *, connected: bool) -> None:
        """Counts an interval, during which the broker was connected or was not."""
        if connected:
            self._silent_wall_s += interval_wall_s
            self._disconnected_wall_s = 0.0
        else:
            self._silent_wall_s = 0.0
            self._disconnected_wall_s += interval_wall_s

    @property
    def expired(self) -> bool:
        """Whether the launcher has been silent, or the broker out of reach, for too long."""
        return self._silent_wall_s > _MAX_LAUNCHER_SILENCE_WALL_S or self._disconnected_wall_s > MAX_OUTAGE_WALL_S
