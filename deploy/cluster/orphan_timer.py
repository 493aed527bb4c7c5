"""How a process that has no liveness pipe decides that its launcher has ended.

Silence alone does not tell, because the network between two machines may be down for a while. So the launcher leaves a
last will with the broker, which publishes it when the launcher's connection closes without a goodbye.
"""

from netloop.deploy.cluster.messages import MAX_OUTAGE_WALL_S

_RECONNECT_WALL_S = 6.0  # for a launcher that is alive to connect again and be heard


class OrphanTimer:
    """Tells a process that has no liveness pipe when to give up on the launcher.

    It adds up the intervals that it is given, and reads no clock. So the time for which this process was suspended
    does not count as the launcher's silence.
    """

    def __init__(self) -> None:
        self._left_wall_s = MAX_OUTAGE_WALL_S + _RECONNECT_WALL_S
        self._has_heard_will = False

    def heard_launcher(self) -> None:
        """Notes that a desired state has come."""
        self._left_wall_s = MAX_OUTAGE_WALL_S + _RECONNECT_WALL_S
        self._has_heard_will = False

    def heard_will(self) -> None:
        """Notes that the broker has lost the launcher."""
        self._left_wall_s = min(self._left_wall_s, _RECONNECT_WALL_S)
        self._has_heard_will = True

    def add(self, interval_wall_s: float) -> None:
        """Counts an interval."""
        self._left_wall_s -= interval_wall_s

    @property
    def expired(self) -> bool:
        """Whether the launcher has been silent for too long."""
        return self._left_wall_s < 0

    @property
    def reason(self) -> str:
        """Why it has expired."""
        if self._has_heard_will:
            return "the launcher fell silent"
        return "the launcher or the broker has been out of reach for a minute"
