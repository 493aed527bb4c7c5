"""Multipath routing by simultaneous perturbation stochastic approximation (SPSA)."""
