"""Multipath routing by finite-difference stochastic approximation (FDSA)."""
