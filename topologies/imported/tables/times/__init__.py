"""Reads a table's times in each usual form. `column` is the way in, and picks the form."""
