"""What the demands' traffic meets at one flow link between two samples, by the M/M/1/K model."""

from dataclasses import dataclass
from math import inf

from netloop.emulator.links.flow.mm1k import loss_ratio, mean_ahead


@dataclass(slots=True)
class DemandTotals:
    """Totals over the demands' packets that have reached a link since the last sample. Cross traffic is not counted.

    They are kept apart from the link's counters because a burst of cross traffic loses a far larger share of itself
    than of a steady demand that shares its link.
    """

    arrived: float = 0.0
    lost: float = 0.0
    ahead: float = 0.0  # summed over the admitted packets: how many others each found in the queue
    lowest_load: float = inf
    highest_load: float = 0.0

    def add(self, packets: float, load: float, buffer: int) -> None:
        """Adds packets that arrived while the link had this load. A failed link has a `buffer` of 0."""
        self.arrived += packets
        if buffer:
            lost = packets * loss_ratio(load, buffer)
            self.ahead += (packets - lost) * mean_ahead(load, buffer)
            self.lost += lost
        else:
            self.lost += packets
        self.lowest_load = min(self.lowest_load, load)
        self.highest_load = max(self.highest_load, load)

    def take(self, random_loss: float) -> tuple[float, float, float, float]:
        """Returns the share lost, the mean number ahead, and the lowest and highest load. It then starts afresh.

        The totals are the queue's alone, so the share that was lost at random before it is added here.
        """
        admitted = self.arrived - self.lost
        loss = random_loss + (1 - random_loss) * self.lost / self.arrived
        taken = loss, admitted and self.ahead / admitted, self.lowest_load, self.highest_load
        self.arrived = self.lost = self.ahead = self.highest_load = 0.0
        self.lowest_load = inf
        return taken
