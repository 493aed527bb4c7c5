"""Multipath routing by simultaneous perturbation stochastic approximation (SPSA).

The option `feedback` selects one of two methods. The `link_*` modules hold the default, in which monitors estimate the
slope of each link's cost. The `total_*` modules hold the routing paper's, in which a source hears only summed costs.
"""
