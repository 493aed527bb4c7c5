"""The `packet` link model, which carries each packet through finite FIFO queues."""
