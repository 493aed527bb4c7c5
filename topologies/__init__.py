"""Scenarios, which describe what is emulated: a network, its traffic, a protocol's options and timed events.

`scenario` and `events` define the tables of a scenario file, and `reader` reads one. `imported` reads networks and
traffic in other formats, and `bundled` holds the scenarios that ship with netloop.
"""
