"""Shortest-path and equal-cost routing, which controllers are compared with."""
