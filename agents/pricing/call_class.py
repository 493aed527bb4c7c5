"""A class of calls, and how its users respond to the price (section 5.1 of the paper)."""

from dataclasses import dataclass
from typing import Annotated

from netloop.topologies.errors import InputError
from netloop.topologies.schema import Between
from netloop.topologies.units import Bytes, Duration, Factor, Ratio


@dataclass(frozen=True, kw_only=True)
class CallClass:
    """An entry of `protocol.classes`. It belongs to the demand at the same position, whose rate is that of one call.

    A class has either `holding_s` or `size_bytes`. Its call rate falls linearly with the price.
    """

    calls: Factor = 0.1  # per second at a price of 0: from each idle user, or in all if `users` is left out
    users: Annotated[int, Between(1, 100_000)] | None = None
    top_price: Factor = 1.0  # the price at which nobody calls
    price: Annotated[float, Ratio()] | None = None  # the price at the start
    holding_s: Duration | None = None  # the mean duration of a call with a guaranteed rate
    size_bytes: Bytes | None = None  # the mean size of a best-effort transfer

    def __post_init__(self) -> None:
        if (self.holding_s is None) == (self.size_bytes is None):
            raise InputError("give holding for calls with a guaranteed rate, or size for best-effort ones.")
        if self.price is not None and self.price >= self.top_price:
            raise InputError(f"nobody calls at a price of {self.top_price:g} or more. Start lower.")

    @property
    def first_price(self) -> float:
        """The price at the start, which by default is a tenth of the top price."""
        return self.top_price / 10 if self.price is None else self.price

    @property
    def size_bits(self) -> float:
        """The mean size of a best-effort transfer, or 0 for a class with a guaranteed rate."""
        return 8 * (self.size_bytes or 0)

    def max_call_rate(self, active: int) -> float:
        """Returns the calls per second at a price of 0, while `active` calls of this class are under way."""
        return self.calls * (max(self.users - active, 0) if self.users else 1)

    def call_rate(self, active: int, price: float) -> float:
        """Returns the calls per second at this price (the paper's α), while `active` calls are under way."""
        return self.max_call_rate(active) * max(1 - price / self.top_price, 0.0)
