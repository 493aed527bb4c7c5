"""Holds a demand's real packets to its cap, with a token bucket and a short queue in front of it."""

import math

from netloop.emulator.links.packet.compiling import step
from netloop.emulator.links.packet.event_driven.linked_lists import LinkedList, pop, push
from netloop.emulator.links.packet.event_driven.packets import Packets
from netloop.emulator.links.packet.event_driven.records import NONE

MAX_WAITING = 100  # packets

_BUCKET_S = 0.002  # of the cap's rate. It outlasts the time between two turns, so that no credit is lost.


class Shaper:
    """The shaper of one demand. At `credit_s`, it could send `credit` packets of the full size."""

    cap_pps: float
    credit: float
    credit_s: float
    waiting: LinkedList
    waiting_count: int


@step
def offer(shaper: Shaper, packets: Packets, row: int) -> bool:
    """Queues a packet, and returns whether there was room. With no cap, there always is."""
    if shaper.waiting_count >= MAX_WAITING and shaper.cap_pps < math.inf:
        return False
    push(shaper.waiting, packets, row)
    shaper.waiting_count += 1
    return True


@step
def take(shaper: Shaper, packets: Packets, packet_bytes: int, now: float) -> int:
    """Removes and returns the next packet if the cap lets it go now. Otherwise it returns NONE."""
    if shaper.waiting_count == 0:
        return NONE
    if shaper.cap_pps < math.inf:
        shaper.credit = min(shaper.credit + shaper.cap_pps * (now - shaper.credit_s), shaper.cap_pps * _BUCKET_S)
        shaper.credit_s = now
        if shaper.credit <= 0:
            return NONE
        shaper.credit -= packets[shaper.waiting.head].header.size_bytes / packet_bytes
    shaper.waiting_count -= 1
    return pop(shaper.waiting, packets)
