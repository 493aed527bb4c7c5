"""What every protocol needs to score a run and present the result. No agent uses it."""
