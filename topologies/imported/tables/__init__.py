"""Reads links, demands and traces from tables: CSV files, workbooks, and lists with no header."""
