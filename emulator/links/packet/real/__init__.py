"""Carries the packets of real hosts between their devices and the event-driven kernel."""
