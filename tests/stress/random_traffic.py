"""Draws the parts of a small scenario that know no protocol: the network, its traffic and the events.

Times are multiples of one period, and rates are multiples of one typical link speed, so every run is quick.
"""

from itertools import pairwise
from pathlib import Path
from random import Random

import netloop

STARTERS = Path(netloop.__file__).with_name("starter")  # the files that `netloop new` writes
NAMES = ("a", "A", "b/c", "+", "#", "Zürich", "7", "p q")
GENERATOR_SIZES = {"line": 3, "ring": 4, "dumbbell": 2, "parking-lot": 2, "grid": 2, "fat-tree": 2, "waxman": 5}
PATTERNS = ("poisson", "constant", "onoff", "pareto", "mmpp", "trace")
QUEUES = ("fifo", "red", "codel", "fq-codel", "pie")
TRANSPORTS = ("reno", "cubic", "dctcp")

PERIODS = 16
QUIET_PERIODS = 4  # at the end, with all traffic stopped and all links fast


class RandomTraffic:
    """Draws tables for a scenario in `folder`, and writes there the files that they name."""

    def __init__(self, seed, folder):
        self.random = random = Random(seed)
        self.folder = folder
        self.period_s = random.choice((0.01, 0.1, 1.0, 1.0, 7.0))
        self.packet_bytes = random.choice((500, 500, 53, 1500))
        self.meeting_times = [0, *random.sample(range(1, PERIODS - 1), 3)]

    def use_links(self, model):
        self.model = model
        self.has_queues = self.chance(0.3 if model == "packet" else 0.02)
        self.has_tcp = self.chance(0.3 if model == "packet" else 0.02)
        self.typical_pps = self.random.choice((5, 20, 100) if model == "packet" else (5, 1e3, 1e5)) / self.period_s

    def chance(self, probability):
        return self.random.random() < probability

    def some(self, table, probability):
        """Returns each key of the table with this probability."""
        return {key: value for key, value in table.items() if self.chance(probability)}

    def at_least_one(self, table):
        return dict(self.random.sample(list(table.items()), self.random.randint(1, len(table))))

    def time(self, *periods):
        return f"{self.random.choice(periods) * self.period_s:.9g}s"

    def rate(self, *shares):
        return f"{self.random.choice(shares) * self.typical_pps * self.packet_bytes * 8:.9g}bps"

    def demand_rate(self):
        return self.rate(0, 1e-7, 0.1, 0.1, 0.5, 0.5, 0.5, 1, 1, 3)

    def file(self, suffix, rows):
        name = f"{self.random.getrandbits(32):x}{suffix}"
        (self.folder / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
        return name

    def network_and_traffic(self):
        """Returns the tables of the network and its demands. It sets `nodes`, `pairs` and `demands` for later draws."""
        tables = {"traffic": self.traffic()}
        if self.chance(0.15):
            generator, size = self.random.choice(list(GENERATOR_SIZES.items()))
            tables["topology"] = {"generator": generator, "size": size} | self.link_settings()
            if generator not in ("dumbbell", "parking-lot"):  # those have demands of their own
                tables["traffic"] |= {"gravity": self.random.randint(1, 3)} | self.some({"seed": 5}, 0.3)
            self._read_generated(tables)
        else:
            tables["topology"] = self.listed_topology()
            if self.chance(0.12):
                tables["traffic"] |= self.matrices()
            else:
                tables["demands"] = self.listed_demands()
        return tables

    def _read_generated(self, tables):
        """Only netloop knows the nodes and the demands that a generator makes."""
        traffic = {key: value for key, value in tables["traffic"].items() if key in ("gravity", "seed")}
        topology = {key: tables["topology"][key] for key in ("generator", "size")}
        tables["seed"] = self.random.randrange(1000)
        made = netloop.load({"seed": tables["seed"], "topology": topology, "traffic": traffic}, protocol="none")
        self.nodes = list(made.network.nodes)
        self.pairs = [(entry.source, entry.target) for entry in made.topology.links]
        self.demands = {name: (demand.source, demand.target) for name, demand in made.named_demands.items()}

    def listed_topology(self):
        random = self.random
        self.nodes = random.sample(NAMES, random.choice((2, 3, 3, 4, 4, 5)))
        self.pairs = [(node, random.choice(self.nodes[:number])) for number, node in enumerate(self.nodes) if number]
        links = [self.link(*pair) for pair in self.pairs]
        for _ in range(random.randint(1, len(self.nodes))):
            if (pair := tuple(random.sample(self.nodes, 2))) not in self.pairs and pair[::-1] not in self.pairs:
                self.pairs.append(pair)
                links.append(self.link(*pair) | self.some({"oneway": True}, 0.15))
        rare = {
            "overlay": random.sample(self.nodes, 1),
            "nodes": [{"name": node, "x": random.random(), "y": 1} for node in self.nodes],
            "weight": 1,
            "return_delay": self.time(0, 0.1),
        }
        if self.chance(0.02):
            rare["capacity_trace"] = self.capacity_trace()
        if self.chance(0.05):
            rows = [(f'"{source}"', f'"{target}"', self.rate(1, 2), self.time(0.1)) for source, target in self.pairs]
            table = self.file(".csv", [("from", "to", "capacity", "delay"), *rows])
            return {"file": table} | self.link_settings() | self.some({"uniform": True}, 0.3)
        return {"links": links} | self.link_settings() | self.some(rare, 0.2)

    def link(self, source, target):
        rare = {"return_delay": self.time(0, 0.3), "weight": self.random.choice((1, 10)), "return_weight": 3}
        link = {"from": source, "to": target} | self.some(self.link_settings(), 0.6) | self.some(rare, 0.1)
        if self.has_queues:
            link |= self.some({"periodic_loss": True}, 0.1)
        if self.chance(0.05):
            link.pop("capacity", None)
            link["capacity_trace"] = self.capacity_trace()
        return link

    def link_settings(self):
        choice = self.random.choice
        settings = {
            "capacity": self.rate(0.02, 0.5, 0.5, 1, 1, 1, 2, 2, 10),
            "delay": self.time(0, 0.001, 0.05, 0.4),
            "buffer": choice((1, 2, 20, 20, 100, 100, 100, 10_000, self.time(1), "30kB")),
            "loss": choice((*[0] * 12, 0.001, 0.1, 0.9, 1)),
        }
        if not self.has_queues:
            return settings
        rare = {
            "mark_at": choice((0, 5, "3kB")),
            "queue_target": self.time(0.05, 1),
            "queue_interval": self.time(0.2, 2),
            "queue_thresholds": choice(([0, 1], [5, 15])),
        }
        return settings | {"queue": choice(QUEUES), "ecn": self.chance(0.5)} | self.some(rare, 0.25)

    def capacity_trace(self):
        if self.period_s <= 0.1 and self.chance(0.3):  # Mahimahi's format: the milliseconds at which a packet leaves
            return self.file(".up", [[ms] for ms in sorted(self.random.choices(range(1, 200), k=20))])
        times = sorted(self.random.sample(range(1, 2 * PERIODS), self.random.choice((1, 3))))
        rows = [(self.time(half_periods / 2), self.rate(0, 0.3, 1, 2)) for half_periods in times]
        return self.file(".csv", [("time", "capacity"), ("0s", self.rate(1, 2)), *rows])

    def traffic(self):
        choice = self.random.choice
        traffic = {"model": self.model, "packet_size": self.packet_bytes}
        rare = {
            "paths": choice((1, 2, 5)),
            "path_rule": choice(("overlay", "diverse", "shortest")),
            "start": choice(("first", "optimum")),
            choice(("load", "mlu")): choice((0.3, 0.9, 1.5)),
        }
        traffic |= self.some(rare, 0.1) | (self.pattern() if self.chance(0.15) else {})
        if self.model == "packet":
            traffic |= {"service": choice(("fixed", "exponential")), "arrivals": choice(("paced", "poisson"))}
        if self.has_tcp:
            defaults = {"transport": self.transport(), "connections": 2, "sizes": self.sizes()}
            traffic |= {"min_rto": self.time(0.1, 1)} | self.some(defaults, 0.15)
        return traffic

    def pattern(self):
        choice = self.random.choice
        pattern = choice(PATTERNS)
        bursts = {"on": self.time(0.3, 2), "off": self.time(0.3, 2)}
        chain = choice(({}, {"chances": [0.25, 0.75]}, {"transitions": [[0.9, 0.1], [0.5, 0.5]]}))
        keys = {
            "onoff": bursts,
            "pareto": bursts | {"shape": choice((1.1, 2.5))},
            "mmpp": {"states": [choice((0, 1)), 5], "step": self.time(0.4, 1)} | chain,
            "trace": {"trace": [["0s", self.rate(0, 1)], [self.time(0.5, 2), self.rate(0, 0.3, 3)]]},
        }
        return {"pattern": pattern} | keys.get(pattern, {})

    def rate_and_pattern(self):
        """Returns the keys of one demand or of cross traffic, which may keep a trace in a file."""
        keys = self.pattern()
        if keys["pattern"] != "trace":
            return keys | {"rate": self.demand_rate()}
        return keys if self.chance(0.5) else {"file": self.file(".csv", [("time", "rate"), *keys["trace"]])}

    def transport(self):
        return self.random.choice((*TRANSPORTS, *TRANSPORTS, str(STARTERS / "tcp.py")))

    def sizes(self):
        points = [[1, 0], [20 * self.packet_bytes, 1]]
        return self.random.choice((points, points, [[3000, 1]], "websearch", "datamining", self.file(".txt", points)))

    def random_ends(self, count):
        return [tuple(self.random.sample(self.nodes, 2)) for _ in range(count)]

    def matrices(self):
        ends = list(dict.fromkeys(self.random_ends(3)))
        self.demands = {f"{source}→{target}": (source, target) for source, target in ends}
        rows = [(*pair, self.rate(0.2, 1), "0s") for pair in ends]
        for at in filter(None, sorted(self.meeting_times)):
            rows += [(*pair, self.demand_rate(), self.time(at)) for pair in ends if self.chance(0.8)]
        quoted_rows = ([f'"{cell}"' for cell in row] for row in rows)
        return {"file": self.file(".csv", [("from", "to", "rate", "time"), *quoted_rows])}

    def listed_demands(self):
        self.demands, tables = {}, []
        for number, (source, target) in enumerate(self.random_ends(self.random.choice((1, 1, 2, 3)))):
            table = {"from": source, "to": target}
            if (source, target) in self.demands.values() or self.chance(0.2):
                table["name"] = f"demand {number}"
            self.demands[table.get("name", f"{source}→{target}")] = source, target
            table |= self.rate_and_pattern() if self.chance(0.15) else {"rate": self.demand_rate()}
            table |= self.some({"min_rate": self.rate(0, 0.05, 0.6), "weight": self.random.choice((0.2, 3))}, 0.15)
            if self.has_tcp and self.chance(0.7):
                table = self.as_tcp(table)
            if self.chance(0.15):
                paths = list(self.paths(source, target))[:3]
                table |= {"paths": paths} | self.some({"split": [self.random.choice((0, 1, 1, 3)) for _ in paths]}, 0.5)
            tables.append(table)
        return tables

    def as_tcp(self, demand):
        random = self.random
        size = random.choice((1, 10, 1000)) * self.packet_bytes - 1
        keys = random.choice(({"connections": random.randint(1, 4)}, {"size": size}, {"sizes": self.sizes()}))
        if "sizes" not in keys and "pattern" not in demand and self.chance(0.5):
            demand.pop("rate", None)
        return demand | keys | {"transport": self.transport()}

    def paths(self, source, target, visited=()):
        """Yields each path that avoids the visited nodes. It takes every link to run both ways."""
        if source == target:
            yield [target]
            return
        for node in self.neighbours(source):
            if node not in visited:
                yield from ([source, *rest] for rest in self.paths(node, target, (*visited, source)))

    def neighbours(self, node):
        return [target for pair in self.pairs for source, target in pairwise(pair + pair[:1]) if source == node]

    def hosts(self):
        hosts = [{"name": name, "node": self.random.choice(self.nodes)} for name in ("one", "two", "h-3")]
        keys = {"command": self.random.choice(("true", ["ping", "one"])), "pcap": True, "image": "debian"}
        return [host | self.some(keys, 0.3) for host in hosts[: self.random.randint(1, 3)]]

    def faults(self):
        choice = self.random.choice
        return {
            "offset": self.time(0, 0.5, 3),
            "delay": self.time(0, 0.2, 4),
            "jitter": self.time(0, 0.3, 5),
            "loss": choice((0, 0.2, 0.2, 0.9, 1)),
            "drift": choice((0, 0.01, 0.5)),
            "in_band": self.chance(0.8),
        }

    def event_times(self, kind):
        """Most events begin and end on a few whole periods, so that they meet each other and the agents' timers."""
        at = self.random.choice((*self.meeting_times, self.random.uniform(0, PERIODS - 1)))
        lengths = [0.001, 0.5, *(end - at for end in (*self.meeting_times, PERIODS) if end > at)]
        if kind == "cross":  # it has to stop before the quiet ending
            return {"at": self.time(at), "for": self.time(*lengths)}
        return {"at": self.time(at)} | self.some({"for": self.time(*lengths, 100)}, 0.6)

    def event_keys(self, kind):
        random = self.random
        if kind == "cross":
            return self.cross_traffic() | self.some({"name": "burst"}, 0.2)
        if kind == "demand":
            return self.demand_named(random.choice(list(self.demands))) | {"rate": self.demand_rate()}
        if kind == "link":
            changes = self.at_least_one(self.link_settings() | {"up": self.chance(0.2)})
            return {"link": list(random.choice(self.pairs)), "oneway": self.chance(0.3)} | changes
        if kind == "partition":
            return {"nodes": random.sample(self.nodes, random.randrange(len(self.nodes)))}
        if kind == "asynchrony":
            return self.at_least_one(self.faults())
        assert kind in ("crash", "restart"), f"nothing draws the events of kind {kind}"
        return {"node": random.choice(self.nodes)}

    def demand_named(self, name):
        source, target = self.demands[name]
        return {"from": source, "to": target, "name": name}

    def cross_traffic(self):
        path = list(self.random.choice(self.pairs))
        path += [node for node in self.neighbours(path[-1]) if node not in path][: self.random.randint(0, 1)]
        place = {"link": path} if len(path) == 2 else {"path": path}
        if self.chance(0.4 if self.has_tcp else 0.08):
            transport = self.transport() if self.has_tcp else self.random.choice(TRANSPORTS[:2])
            keys = {"transport": transport, "connections": 3, "rate": self.rate(0, 0.5)}
            return place | {"pattern": "tcp"} | self.some(keys, 0.5)
        return place | self.rate_and_pattern() | self.some({"onward": self.random.choice((0, 0.4))}, 0.3)

    def quiet_ending(self):
        at = self.time(PERIODS)
        events = [{"kind": "demand", "at": at, "rate": 0} | self.demand_named(name) for name in self.demands]
        fast = {"up": True, "capacity": self.rate(5000), "delay": self.time(0.01)}
        return events + [{"kind": "link", "at": at, "link": list(pair)} | fast for pair in self.pairs]
