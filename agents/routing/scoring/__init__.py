"""Computes the exact optimum of a routing problem, and scores a run against it. Node processes never import it."""
