"""Scores a pricing run against the best prices. No agent uses it."""
