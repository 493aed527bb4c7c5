"""Real hosts, as the launcher sees them: their namespaces, their devices and their commands."""
