"""Scores a run of binary feedback against the paper's analysis. No agent uses it."""
