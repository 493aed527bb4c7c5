"""Emulated time: the agents' event loop, its pacing against the wall clock, and the check on that pacing."""
