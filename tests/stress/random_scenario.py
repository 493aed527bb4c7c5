"""Draws a whole scenario: protocols with random options, over the network and traffic of `random_traffic`.

Options are drawn by their annotations, so a new protocol or option is tested without a change here.
"""

from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np

from netloop import RateProtocol, RoutingProtocol
from netloop.agents import registry
from netloop.agents.option_events import changeable_keys
from netloop.topologies import schema, units
from netloop.topologies.events import KINDS
from tests.stress.random_traffic import PERIODS, QUIET_PERIODS, STARTERS, RandomTraffic

OWN_FILE = Path(__file__).with_name("own_controllers.py")
USERS_PROTOCOLS = [
    *(f"{OWN_FILE}:{name}" for name in ("PathFinder", "Aimd", "LearnedSplits", "LearnedRates")),
    *(str(STARTERS / name) for name in ("routing.py", "central.py", "rate.py")),
]
PROTOCOLS = {name: registry.find_protocol(name) for name in (*registry.installed(), *USERS_PROTOCOLS)}
ROUTERS = [name for name, protocol in PROTOCOLS.items() if issubclass(protocol, RoutingProtocol)]
RATE_CONTROLLERS = [name for name, protocol in PROTOCOLS.items() if issubclass(protocol, RateProtocol)]


class RandomScenario(RandomTraffic):
    """One scenario. `tables` are those of its file, and `live_events` are to be injected into its run."""

    def __init__(self, seed, folder):
        super().__init__(seed, folder)
        random = self.random
        names = self.protocol_names()
        needs_packets = any(PROTOCOLS[name].needs_packets for name in names)
        self.use_links("packet" if self.chance(0.97 if needs_packets else 0.4) else "flow")

        self.ends_quietly = self.chance(0.5)
        lengths = [PERIODS + QUIET_PERIODS] if self.ends_quietly else [PERIODS, PERIODS, 14.7, 14.7, 9, 2.5, 0.5]
        rare = {"record_every": self.time(0.5, 1.5, 4), "warmup": self.time(0, 5.5), "speed": 1, "name": "<&>"}
        self.tables = {"seed": random.randrange(1000), "duration": self.time(*lengths)}
        self.tables |= self.some(rare, 0.1) | self.network_and_traffic()
        self.tables["asynchrony"] = self.some(self.faults(), random.choice((0, 0.3, 0.7)))
        self.entries = [self.entry(name) for name in names]
        for entry in self.entries[:-1]:
            if entry["name"] == "kelly" and self.chance(0.9):
                entry["steers"] = False  # or it is refused beneath routing
        if len(names) == 1 and self.chance(0.95):
            self.tables["protocol"] = self.entries[0]
        else:
            self.tables["protocols"] = self.with_demands(self.entries)
        self.tables["events"] = self.events(random.randint(0, 5)) + (self.quiet_ending() if self.ends_quietly else [])
        if self.chance(0.05):
            self.add_hosts()
        self.live_events = self.events(random.choice((0, 0, 3, 6)))
        if self.ends_quietly:  # injected, "0s" means now, so such an event could last into the quiet ending
            self.live_events = [event for event in self.live_events if event["at"] != "0s"]

    def protocol_names(self):
        """Returns one protocol, or a rate controller beneath routing, or either beside any other."""
        choice = self.random.choice
        if self.chance(0.7):
            return [choice(list(PROTOCOLS))]
        names = [choice(RATE_CONTROLLERS), choice(ROUTERS)][: choice((1, 2, 2))]
        return names + ([choice(list(PROTOCOLS))] if len(names) == 1 or self.chance(0.2) else [])

    def with_demands(self, entries):
        """Gives the last protocol demands of its own, if it would do another's job or by chance."""
        first, *others = self.demands
        if not others or (len(entries) == 2 and entries[-1]["name"] in ROUTERS and self.chance(0.8)):
            return entries
        return [entry | {"demands": others} for entry in entries[:-1]] + [entries[-1] | {"demands": [first]}]

    def add_hosts(self):
        self.tables["hosts"] = hosts = self.hosts()
        self.tables["traffic"] |= {"model": "packet", "packet_size": max(self.packet_bytes, 256)}
        if "demands" in self.tables and len(hosts) > 1 and self.chance(0.5):
            self.tables["demands"].append({"hosts": ["one", "two"], "rate": self.rate(1)})
        if len(hosts) > 1 and self.chance(0.5):
            self.tables["events"].append({"kind": "demand", "hosts": ["two", "one"], "rate": self.demand_rate()})

    def entry(self, name):
        keys = schema.key_info(PROTOCOLS[name])
        probability = self.random.choice((0, 0.15, 0.4))
        chosen = [key for key in keys if key not in ("name", "period") and self.chance(probability)]
        # Without these, a short run would be refused, would do nothing, or would take long to score.
        chosen += [key for key in ("classes", "increase_every", "update_every", "largest") if key in keys]
        return {"name": name, "period": self.time(1, 1, 1, 3)} | {key: self.option(name, key) for key in chosen}

    def events(self, count):
        events = []
        for kind in self.random.choices(list(KINDS), k=count):
            keys = self.option_change() if kind == "protocol" else self.event_keys(kind)
            events.append({"kind": kind} | self.event_times(kind) | keys)
        return events

    def option_change(self):
        name = self.random.choice(self.entries)["name"]
        # The folder gets no copy of weights that an event names, so it could not repeat such a run.
        key = self.random.choice([key for key in changeable_keys(PROTOCOLS[name]()) if key != "weights"])
        value = self.time(3, 4) if key == "period" else self.option(name, key)
        return {key: value} | ({"name": PROTOCOLS[name].__name__} if "protocols" in self.tables else {})

    def option(self, name, key):
        """Returns a value that the option's annotation allows. It may still not suit the other options."""
        choice = self.random.choice
        info = schema.key_info(PROTOCOLS[name])[key]
        if key in STRUCTURED_OPTIONS:
            return STRUCTURED_OPTIONS[key](self)
        if get_origin(info.bare_type) is Literal:
            return choice(get_args(info.bare_type))
        if info.bare_type is bool:
            return self.chance(0.5)
        match info.marks:
            case [schema.Between() as bounds]:
                return min(bounds.minimum + choice((0, 1, 4, 12)), bounds.maximum)
            case [units.Time() as unit]:
                return self.time(0.5, 1, 3, 6, 2 if unit.positive else 0)
            case [units.Rate()]:
                return self.rate(0, 0.1, 0.5, 2)
            case [units.Ratio() as unit]:
                return min(choice((0.01, 0.3, 1, 5, 100, 1e-6 if unit.positive else 0)), unit.maximum)
        assert info.bare_type is int, f"nothing draws the option {key} of {name}"
        return choice((0, 1, 5))

    def call_classes(self):
        choice = self.random.choice
        calls = ({"holding": self.time(0.5, 2)}, {"size": round(self.typical_pps * self.period_s * self.packet_bytes)})
        shared = {"calls": choice((0.3, 2)) / self.period_s}
        rare = {"users": choice((1, 6)), "top_price": 3, "price": 0.5}
        return [shared | choice(calls) | self.some(rare, 0.3) for _ in self.demands]

    def switches(self):
        first_hop = next(self.paths(*self.random.choice(list(self.demands.values()))))[:2]
        policy = {key: STRUCTURED_OPTIONS[key](self) for key in ("levels", "thresholds")}
        keys = ({"target": 8}, {"band": 3}, {"sharing": "equal"}, {"rate": self.rate(0.5)}, policy)
        return [{"link": first_hop} | self.random.choice(keys)]

    def weights(self):
        np.savez(self.folder / "weights.npz", gain=np.array(self.random.choice((0.5, -30.0))))
        return "weights.npz"


STRUCTURED_OPTIONS = {
    "at": lambda drawn: drawn.random.choice(drawn.nodes),
    "cost": lambda drawn: drawn.random.choice(("paper", "delay", "fortz-thorup", "mlu")),
    "resets": lambda drawn: [drawn.time(*drawn.meeting_times)],
    "levels": lambda drawn: [drawn.rate(share) for share in (2, 1, 0.5, 0.2, 0)],
    "thresholds": lambda drawn: [1, 3, 8, 15],
    "marked": lambda drawn: [drawn.random.randint(0, 2) for _ in drawn.demands],
    "classes": RandomScenario.call_classes,
    "switches": RandomScenario.switches,
    "weights": RandomScenario.weights,
}
