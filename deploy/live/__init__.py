"""Access to a run while it is going on: status, injected events, stopping and cleaning up."""
