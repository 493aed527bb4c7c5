"""The classes of calls, as users and the link both know them (section 5.1 of the pricing paper)."""

from dataclasses import dataclass
from typing import Annotated

from netloop.topologies.errors import InputError
from netloop.topologies.schema import Between
from netloop.topologies.units import Bytes, Duration, Factor, Ratio


@dataclass(frozen=True, kw_only=True)
class CallClass:
    """An entry of `protocol.classes`, for the demand in the same place. The demand's rate is that of one call."""

    calls: Factor = 0.1  # a second, at no price: of each idle user, or of all if `users` is left out
    users: Annotated[int, Between(1, 100_000)] | None = None
    top_price: Factor = 1.0  # at which nobody calls
    price: Annotated[float, Ratio()] | None = None  # at the start
    holding_s: Duration | None = None  # of a call with a guaranteed rate
    size_bytes: Bytes | None = None  # of a best-effort transfer

    def __post_init__(self) -> None:
        if (self.holding_s is None) == (self.size_bytes is None):
            raise InputError("give holding for calls with a guaranteed rate, or size for best-effort ones.")
        if self.price is not None and self.price >= self.top_price:
            raise InputError(f"nobody calls at a price of {self.top_price:g} or more. Start lower.")

    @property
    def first_price(self) -> float:
        return self.top_price / 10 if self.price is None else self.price

    def free_rate(self, active: int) -> float:
        """Calls a second at no price, while this many are under way."""
        return self.calls * (max(self.users - active, 0) if self.users else 1)

    def rate(self, active: int, price: float) -> float:
        return self.free_rate(active) * max(1 - price / self.top_price, 0.0)
