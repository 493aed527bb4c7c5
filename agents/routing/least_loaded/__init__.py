"""Routing to the least loaded path, with a fixed gain."""
