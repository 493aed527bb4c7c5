"""The `flow` link model, which carries rates and treats each link as an M/M/1/K queue."""
