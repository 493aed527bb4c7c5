"""What a run knows at its start that its `scenario.toml` does not say. `run.sqlite` keeps it."""

from collections.abc import Sequence
from typing import Self

import msgspec

from netloop.analysis.stored_protocol import ProtocolFacts, facts_of, has_users_code
from netloop.topologies.scenario import Scenario


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    """A run's id, the notes from loading its scenario, and what its readers need in place of a user's code."""

    run_id: str = ""  # empty for a saved Simulation, which was never a live run
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    protocol: ProtocolFacts | None = None  # None if all of the protocol's code is installed

    @classmethod
    def of(cls, scenario: Scenario, assumed: Sequence[str], warnings: Sequence[str], run_id: str = "") -> Self:
        """Returns the manifest of a run of this scenario. Raises InputError if its protocol gives bad agents."""
        protocol = facts_of(scenario) if has_users_code(scenario) else None
        return cls(run_id=run_id, assumed=tuple(assumed), warnings=tuple(warnings), protocol=protocol)
