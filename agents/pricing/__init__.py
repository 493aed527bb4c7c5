"""Congestion pricing, in which a link tunes its prices for revenue.

In this package, "the paper" is Campos-Náñez and Patek, "On improving the performance of simulation-based algorithms
for average reward processes with application to network pricing".
"""
