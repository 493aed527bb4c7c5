"""Drives the forwarder in virtual time, with datagram sockets in place of devices, and with packets built here."""

import socket
import struct
from contextlib import ExitStack, suppress
from typing import NamedTuple

import pytest

import netloop
from netloop.emulator.series import records_from_chunks
from netloop.emulator.world import World

STEP_S = 1e-4


def checksum(data):
    """RFC 1071, by way of the remainder modulo 65,535."""
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


def ip_packet(source="10.0.0.1", target="10.0.0.2", *, size=1500, port=5000, ttl=64, ecn=0, serial=0, **fields):
    data = fields.get("data", struct.pack("!HHI", port, 9, serial).ljust(size - 20, b"x"))
    values = [0x45, ecn, 20 + len(data), 1, fields.get("fragment", 0), ttl, fields.get("protocol", 17), 0]
    addresses = socket.inet_aton(source) + socket.inet_aton(target)
    values[-1] = checksum(struct.pack("!BBHHHBBH", *values) + addresses)
    return struct.pack("!BBHHHBBH", *values) + addresses + data


class Arrival(NamedTuple):
    at_s: float
    data: bytes

    @property
    def source(self):
        return socket.inet_ntoa(self.data[12:16])

    @property
    def port(self):
        return int.from_bytes(self.data[20:22])

    @property
    def serial(self):
        return int.from_bytes(self.data[24:28])

    @property
    def has_valid_header(self):
        return checksum(self.data[:20]) == 0

    @property
    def icmp_type_and_code(self):
        assert self.data[9] == 1
        assert checksum(self.data[20:]) == 0
        return tuple(self.data[20:22])


class Hosts:
    """A world, and the far ends of its hosts' devices."""

    packet = staticmethod(ip_packet)

    def __init__(self, scenario, agents, files, stack):
        self.world = stack.enter_context(World(scenario, agents, set(scenario.network.nodes), bus=None).start())
        self.forwarder = self.world.links.forwarder
        pairs = [socket.socketpair(type=socket.SOCK_DGRAM) for _ in scenario.hosts]
        for pair in pairs:
            for end in pair:
                stack.enter_context(end).setblocking(False)
        self.forwarder.attach([inner.fileno() for inner, _ in pairs] + files, unix_start_s=1_000_000_000.0)
        self.ends = {host.name: outer for host, (_, outer) in zip(scenario.hosts, pairs, strict=True)}
        self.arrivals = {name: [] for name in self.ends}
        self.turns = []
        self.held_up_s = 0.0
        self.now = 0.0
        self.turn()

    def send(self, data, host="client"):
        self.ends[host].send(data)
        self.turn()

    def turn(self):
        self.world.loop.run_until(self.now)
        self.turns.append(self.forwarder.turn(self.now, self.held_up_s))
        for name, end in self.ends.items():
            with suppress(BlockingIOError):
                while True:
                    self.arrivals[name].append(Arrival(self.now, end.recv(10_000)))

    def wait(self, span_s, step_s=STEP_S):
        for _ in range(round(span_s / step_s)):
            self.now += step_s
            self.turn()

    def totals(self):
        """Runs to the end, and returns the sum of each series by metric and subject."""
        self.world.loop.run_until(1.0)
        records = records_from_chunks(self.world.recorder.take())
        return {(metric, name): each.values.sum() for metric in records for name, each in records[metric].items()}


@pytest.fixture
def hosts():
    """Starts `Hosts` for 1 s. By default a line a-b-c-d joins them, and a full packet takes 1 ms to send on b-c."""
    with ExitStack() as stack:

        def start(settings=None, files=(), **programs):
            tables = {
                "duration": "1s",
                "protocol": {"name": "none"},
                "topology": {
                    "capacity": "120Mbps",
                    "delay": "2ms",
                    "links": [
                        {"from": "a", "to": "b"},
                        {"from": "b", "to": "c", "capacity": "12Mbps", "buffer": 20},
                        {"from": "c", "to": "d"},
                    ],
                },
                "traffic": {"packet_size": 1500},
                "hosts": [{"name": "client", "node": "a"}, {"name": "server", "node": "d"}],
            }
            agents = [netloop.Agent(netloop.Address(node, "test"), program) for node, program in programs.items()]
            return Hosts(netloop.load(tables, settings), agents, list(files), stack)

        yield start
