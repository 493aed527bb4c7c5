"""Structured feedback policies, which map a queue's length to a rate."""
