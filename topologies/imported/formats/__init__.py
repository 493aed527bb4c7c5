"""A reader for each format of networks and demands that is not a table."""
