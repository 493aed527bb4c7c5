"""`[[protocols]]`: several protocols in one run, each with its own options and demands.

A demand has at most one protocol that splits it among its paths, and at most one that limits its rate. Each protocol
is fitted to, and checked against, a scenario that has only itself and its own demands.
"""

import pathlib
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

from netloop.topologies import schema
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.events import DemandEvent
from netloop.topologies.network import Network
from netloop.topologies.scenario import OtherProtocols, ProtocolOptions, Scenario
from netloop.topologies.toml_reader import Document

MAX_PROTOCOLS = 100


@dataclass(frozen=True)
class Member:
    """One `[[protocols]]` table: a protocol, and the names of its demands, or None for all of them."""

    protocol: ProtocolOptions
    demands: tuple[str, ...] | None = None

    def demands_in(self, network: Network) -> list[str]:
        """Returns the names of its demands, in the network's order."""
        own = network.paths if self.demands is None else set(self.demands)
        return [demand for demand in network.paths if demand in own]

    def network_of(self, network: Network) -> Network:
        """Returns the network with only its own demands."""
        return replace(network, paths={demand: network.paths[demand] for demand in self.demands_in(network)})

    def scenario_of(self, scenario: Scenario) -> Scenario:
        """Returns the scenario with only this protocol, and only its own demands as they are at the start."""
        names = self.demands_in(scenario.network)
        demands = tuple(replace(scenario.named_demands[name], name=name) for name in names)
        events = tuple(event for event in scenario.events if not isinstance(event, DemandEvent))
        return replace(scenario, protocol=self.protocol, demands=demands, events=events, matrices=None)


@dataclass(frozen=True)
class Assignment:
    """What one protocol of a list is called in results, and what it does to which demands. It needs no code."""

    name: str
    period_s: float
    demands: tuple[str, ...]
    splits: bool


@dataclass(frozen=True, kw_only=True)
class ProtocolList(ProtocolOptions):
    """Stands in a scenario for all of its protocols. Make one with `of`.

    Its name joins their names with "+", and its period is the shortest of theirs.
    """

    members: Annotated[tuple[Member, ...], schema.Derived()]

    @classmethod
    def of(cls, members: Iterable[Member]) -> Self:
        """Returns the list of these members."""
        members = tuple(members)
        name = "+".join(member.protocol.name for member in members)
        return cls(name=name, period_s=min(member.protocol.period_s for member in members), members=members)

    def with_protocols(self, protocols: Iterable[ProtocolOptions]) -> Self:
        """Returns the list with each member's protocol replaced."""
        return self.of(replace(member, protocol=new) for member, new in zip(self.members, protocols, strict=True))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """What each protocol is called in results: its name or its class's, and a number if an earlier one has that."""
        counts: Counter[str] = Counter()
        names = []
        for member in self.members:
            protocol = member.protocol
            is_users = ":" in protocol.name or protocol.name.endswith(".py")
            name = protocol.name_in_list or (type(protocol).__name__ if is_users else protocol.name)
            counts[name] += 1
            names.append(name if counts[name] == 1 else f"{name} #{counts[name]}")
        return tuple(names)

    def assignments(self, network: Network) -> tuple[Assignment, ...]:
        """Returns what each protocol does to which demands."""
        return tuple(
            Assignment(name, member.protocol.period_s, tuple(member.demands_in(network)), _may_split(member.protocol))
            for name, member in zip(self.names, self.members, strict=True)
        )

    def routed_for(self, member: Member, network: Network) -> frozenset[str]:
        """Returns the demands that a member only limits, and that another may split."""
        if _may_split(member.protocol):
            return frozenset()
        others = [other for other in self.members if _may_split(other.protocol)]
        return frozenset(member.demands_in(network)) & {name for other in others for name in other.demands_in(network)}

    @property
    def listed_protocols(self) -> tuple[ProtocolOptions, ...]:
        """The protocols."""
        return tuple(member.protocol for member in self.members)

    def method_name(self) -> str:
        """Joins the protocols' methods."""
        return "+".join(protocol.method_name() for protocol in self.listed_protocols)

    def demands_with_feedback(self, network: Network) -> Collection[str]:
        """Returns the demands of each protocol that reads feedback."""
        with_feedback: set[str] = set()
        for member in self.members:
            with_feedback.update(member.protocol.demands_with_feedback(member.network_of(network)))
        return [demand for demand in network.paths if demand in with_feedback]

    def with_files_located(self, locate: Callable[[str, str], pathlib.Path]) -> Self:
        """Lets each protocol load what its options name."""
        located = []
        for number, protocol in enumerate(self.listed_protocols):

            def locate_own(key: str, name: str, number: int = number) -> pathlib.Path:
                return locate(_in_entry(key, number), name)

            with errors_in_entry(number):
                located.append(protocol.with_files_located(locate_own))
        return self.with_protocols(located)

    def fitted_to(self, scenario: Scenario, document: Document) -> tuple[Self, list[str]]:
        """Tells each protocol of the others, and fits it to its demands. Raises InputError if they conflict."""
        network = scenario.network
        self._check_demands(network)
        self._check_roles(network)
        fitted, notes = [], []
        for number, (name, member) in enumerate(zip(self.names, self.members, strict=True)):
            has_other_demands = len(member.demands_in(network)) < len(network.paths)
            informed = member.protocol.among_other_protocols(
                OtherProtocols(self.routed_for(member, network), has_other_demands)
            )
            own_scenario = replace(member, protocol=informed).scenario_of(scenario)
            with errors_in_entry(number):
                protocol, assumed = informed.fitted_to(own_scenario, document | {"protocol": _entry(document, number)})
            fitted.append(protocol)
            notes += [f"for {name}, {_in_entry(phrase, number)}" for phrase in assumed]
        return self.with_protocols(fitted), notes

    def check(self, scenario: Scenario) -> list[str]:
        """Returns each protocol's warnings, and one if some demand has no protocol."""
        warnings = []
        for number, member in enumerate(self.members):
            with errors_in_entry(number):
                own_warnings = member.protocol.check(member.scenario_of(scenario))
            warnings += [_in_entry(warning, number) for warning in own_warnings]
        network = scenario.network
        controlled = {demand for member in self.members for demand in member.demands_in(network)}
        if left := [demand for demand in network.paths if demand not in controlled]:
            who = quoted(left[0]) if len(left) == 1 else f"{quoted(left[0])} and {len(left) - 1:,} more"
            warnings.append(f"no protocol lists the demand {who}, so all of that traffic is sent on the first path")
        return warnings

    def scale_for_load(self, network: Network, demands_bps: Sequence[float], load: float) -> float:
        """Scales the demands as the protocol that routes them would."""
        return self._router().scale_for_load(network, demands_bps, load)

    def peak_least_mlu(self, network: Network, matrices_bps: Iterable[Sequence[float]]) -> float:
        """Returns the least MLU as the protocol that routes the demands would."""
        return self._router().peak_least_mlu(network, matrices_bps)

    def _router(self) -> ProtocolOptions:
        return next((protocol for protocol in self.listed_protocols if protocol.splits_demands), ProtocolOptions())

    def _check_demands(self, network: Network) -> None:
        for number, member in enumerate(self.members):
            place = f"protocols[{number}].demands"
            if member.demands == ():
                raise InputError("this lists no demand. Name some, or leave it out to mean all of them.", place)
            for demand in member.demands or ():
                if demand not in network.paths:
                    raise InputError(f"there is no demand {quoted(demand)}. {suggestion(demand, network.paths)}", place)

    def _check_roles(self, network: Network) -> None:
        """Raises InputError if a protocol must run alone, or if two would do the same job on one demand."""
        owners: dict[tuple[str, str], int] = {}  # by job and demand, the number of the protocol that does it
        for number, (name, member) in enumerate(zip(self.names, self.members, strict=True)):
            protocol = member.protocol
            if protocol.runs_alone:
                problem = f"{name} models its own traffic, which no other protocol can see or steer"
                raise InputError(f"{problem}. Run it alone, as [protocol].", f"protocols[{number}]")
            jobs = {"split": protocol.splits_demands, "limit": protocol.limits_rates}
            for job in filter(jobs.get, jobs):
                for demand in member.demands_in(network):
                    earlier = owners.setdefault((job, demand), number)
                    if earlier != number:
                        raise self._conflict(earlier, number, job, demand)

    def _conflict(self, earlier: int, later: int, job: str, demand: str) -> InputError:
        problem = f"{self.names[earlier]} and {self.names[later]} would both {job} the demand {quoted(demand)}."
        fix = "Give each its own `demands`"
        for number in (earlier, later):
            if job == "split" and "steers" in schema.keys(type(self.listed_protocols[number])):
                fix += f", or set protocols.{number}.steers = false"
        return InputError(f"{problem} {fix}.", f"protocols[{later}]")


def protocol_tables(protocol: ProtocolOptions) -> dict[str, Any]:
    """Returns the `protocol` table, or the `protocols` tables, under its key in a scenario."""
    if not isinstance(protocol, ProtocolList):
        return {"protocol": schema.write(protocol)}
    tables = [schema.write(member.protocol) for member in protocol.members]
    for table, member in zip(tables, protocol.members, strict=True):
        if member.demands is not None:
            table["demands"] = list(member.demands)
    return {"protocols": tables}


def scenario_tables(scenario: Scenario) -> Document:
    """Returns a scenario as the plain tables of its file."""
    tables: Document = {}
    for key, value in schema.write(scenario).items():
        tables |= protocol_tables(scenario.protocol) if key == "protocol" else {key: value}
    return tables


@contextmanager
def errors_in_entry(number: int) -> Iterator[None]:
    """Makes a protocol's errors name its entry of `[[protocols]]`, where they would name `[protocol]`."""
    try:
        yield
    except InputError as error:
        place = error.place
        if place.partition(".")[0] == "protocol":
            place = place.replace("protocol", f"protocols[{number}]", 1)
        raise InputError(_in_entry(error.problem, number), place) from None


def _in_entry(text: str, number: int) -> str:
    """Rewrites the keys in a text, such as "protocol.period", as those of an entry of `[[protocols]]`."""
    return re.sub(r"\bprotocol\.(?=[a-z])(?!py\b)", f"protocols.{number}.", text)


def _entry(document: Document, number: int) -> Document:
    return schema.as_table(document["protocols"][number])


def _may_split(protocol: ProtocolOptions) -> bool:
    """Returns whether a protocol may split its demands. Any may, unless its only job is to limit them."""
    return protocol.splits_demands or not protocol.limits_rates
