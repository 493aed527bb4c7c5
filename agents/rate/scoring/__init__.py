"""Scores a rate-control run against fair rates and exact queue statistics. No agent uses it."""
