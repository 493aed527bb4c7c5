"""Structured ABR feedback over a line of switches, written plainly in SimPy. It prints the mean cost.

Connection n enters at switch n, and crosses all the later switches. The model comes from standard input, as the JSON
that benchmarks/overhead.py writes. A packet is represented only by `onward`, its probability of going on to the next
switch.
"""

import json
import random
import sys
from bisect import bisect_right
from collections.abc import Generator
from statistics import fmean
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]

# This offset orders what happens on a whole second: switches sample, then messages move, then sources see their rates.
EPSILON_S = 1e-7

model = json.load(sys.stdin)
delay_s = model["delay_s"]
switches = model["switches"]
environment = simpy.Environment()

# Each of these lists has an entry for each switch.
stores = [simpy.Store(environment) for _ in switches]  # the packets that wait
queues = [0] * len(switches)  # the queue's length, including the packet in service
offers_pps = [0.0] * len(switches)  # the rate that the switch offers to all its connections together
rates_pps = [0.0] * len(switches)  # the rate of the connection that enters there
cross_pps = [0.0] * len(switches)  # the rate of the cross traffic that enters there
samples = [[] for _ in switches]  # the queue's length at each second
last_heard_s = [{} for _ in switches]  # when each connection's rate message last passed


def arrive(switch: int, onward: float) -> None:
    """Puts a packet into the switch's queue."""
    queues[switch] += 1
    stores[switch].put(onward)


def send(switch: int, onward: float) -> None:
    """Makes a packet arrive at the switch after a link's delay."""
    if delay_s:
        environment.timeout(delay_s).callbacks.append(lambda _: arrive(switch, onward))
    else:
        arrive(switch, onward)


def serve(switch: int) -> Process:
    """Serves the switch's queue with exponential service times, and forwards the packets that go on."""
    while True:
        onward = yield stores[switch].get()
        yield environment.timeout(random.expovariate(switches[switch]["capacity_pps"]))
        queues[switch] -= 1
        if switch + 1 < len(switches) and random.random() < onward:
            send(switch + 1, onward)


def emit(switch: int, rates: list[float], controlled: bool) -> Process:
    """Generates Poisson traffic for a switch: that of its connection if `controlled`, and else its cross traffic.

    Rates change only on whole seconds, so a gap that would pass the next one is drawn again from there.
    """
    while True:
        gap_s = random.expovariate(rates[switch] or 1e-12)
        until_change_s = 1 - environment.now % 1 + 2 * EPSILON_S
        yield environment.timeout(min(gap_s, until_change_s))
        if gap_s < until_change_s:
            if controlled:
                send(switch, 1.0)
            else:
                arrive(switch, model["onward"])


def sample() -> Process:
    """Each second, samples every queue, sets its offer by the policy, and draws a new rate for its cross traffic."""
    while True:
        for n, switch in enumerate(switches):
            offers_pps[n] = switch["levels_pps"][bisect_right(switch["thresholds"], queues[n])]
            cross_pps[n] = random.choices(switch["cross_pps"], switch["chances"])[0]
            samples[n].append(queues[n])
        yield environment.timeout(1)


def rate_message(connection: int) -> Process:
    """Carries a connection's rate message to the destination and back, and then sets the connection's rate.

    Each switch shares its offer among the connections that it has heard from in the last four feedback periods.
    """
    path = range(connection, len(switches))
    rate_pps = float("inf")
    for switch in path:
        yield environment.timeout(delay_s)
        last_heard_s[switch][connection] = environment.now
    for switch in reversed(path):
        active = sum(environment.now - at_s <= 4 * model["feedback_s"] for at_s in last_heard_s[switch].values())
        rate_pps = min(rate_pps, offers_pps[switch] / active)
        yield environment.timeout(delay_s)
    rates_pps[connection] = rate_pps


def send_rate_messages() -> Process:
    """Starts a rate message for every connection, once in each feedback period."""
    yield environment.timeout(EPSILON_S)
    while True:
        for connection in range(len(switches)):
            environment.process(rate_message(connection))
        yield environment.timeout(model["feedback_s"])


environment.process(sample())
environment.process(send_rate_messages())
for number in range(len(switches)):
    environment.process(serve(number))
    environment.process(emit(number, rates_pps, controlled=True))
    environment.process(emit(number, cross_pps, controlled=False))
environment.run(model["duration_s"])
# The cost is the mean distance of a queue from its target.
print(fmean(abs(queue - switch["target"]) for switch, seen in zip(switches, samples, strict=True) for queue in seen))
