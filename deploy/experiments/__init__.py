"""Studies that take many runs: sweeps, stability margins and the search for the highest speed."""
