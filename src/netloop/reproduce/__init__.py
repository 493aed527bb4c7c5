"""Runs the experiments of the five papers, and sets their figures beside ours. Only theirs are stored."""

PAPERS = ("routing", "abr", "binary", "ipa", "pricing")
