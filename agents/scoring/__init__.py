"""What every protocol needs to score a run and present it. It runs in the launcher, never in a node."""
