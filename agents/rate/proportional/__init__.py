"""Proportional control of a queue."""
