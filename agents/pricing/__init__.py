"""Congestion pricing, in which a link tunes its prices for revenue."""
