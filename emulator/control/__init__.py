"""The control plane: it delays, loses and delivers the messages that agents send to each other."""
