"""Scores buffer sizing against the cost of every buffer size. No agent uses it."""
