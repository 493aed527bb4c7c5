"""Starts, watches and ends runs: the runtimes, the broker, the workers and experiments. It knows no protocol."""
