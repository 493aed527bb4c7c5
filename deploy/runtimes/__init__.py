"""The ways to carry out a run: in virtual time, or in real time on workers."""
