"""Offline tuning of a switch's feedback policy, for `netloop tune`."""
