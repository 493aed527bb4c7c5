"""The files that `netloop new` copies."""
