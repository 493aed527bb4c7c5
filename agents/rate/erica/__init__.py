"""Explicit Rate Indication for Congestion Avoidance (ERICA), and its variants."""
