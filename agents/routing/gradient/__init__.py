"""Multipath routing by gradient projection, with exact derivatives."""
