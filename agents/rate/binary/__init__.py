"""Rate control by one bit of feedback."""
