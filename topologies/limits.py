"""How large a scenario may be. Readers count as they go, so that a huge file is refused before it fills the memory."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from netloop.topologies.errors import InputError

MAX_NESTING = 64  # levels of brackets, dotted keys or XML elements
MAX_TRANSFERS = 10_000_000  # that are expected to arrive in one run


@dataclass(frozen=True)
class Limit:
    """The largest number of nodes, or of anything else, that a scenario may have."""

    maximum: int
    plural_noun: str  # what is counted, as the message calls it

    def check(self, count: int, place: str = "") -> None:
        """Raises InputError at `place` if `count` is above the limit."""
        if count > self.maximum:
            noun = self.plural_noun
            raise InputError(f"there are too many {noun}: the limit is {self.maximum:,} {noun}. Leave some out.", place)

    def check_distinct(self, names: Iterable[Hashable], place: str = "") -> None:
        """Raises InputError as soon as `names` has yielded more different values than the limit."""
        seen = set()
        for name in names:
            seen.add(name)
            self.check(len(seen), place)


NODES = Limit(10_000, "nodes")
HOSTS = Limit(64, "hosts")
DEMANDS = Limit(200_000, "demands")
EVENTS = Limit(1_000_000, "events")
CONNECTIONS = Limit(1_000_000, "connections")  # open at one time
SIZE_POINTS = Limit(100_000, "points in a distribution of sizes")
DEFAULT_SIZE_POINTS = Limit(5_000_000, "points of sizes in all demands")  # those that `traffic.sizes` gives them
TRACE_ROWS = Limit(10_000_000, "rows in a trace")
MATRICES = Limit(100_000, "matrices")
MATRIX_RATES = Limit(20_000_000, "rates in a series of matrices")  # its matrices times its pairs


def nesting_error(place: str = "") -> InputError:
    """Returns the error for a file or a key that is nested deeper than `MAX_NESTING`."""
    return InputError(f"is nested deeper than the limit of {MAX_NESTING}.", place)
