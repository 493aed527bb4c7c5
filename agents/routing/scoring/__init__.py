"""Scores a routing run against the exact optimum. No agent uses it."""
