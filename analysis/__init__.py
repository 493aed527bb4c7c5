"""Stores runs and sweeps in folders, reads them back, and turns them into statistics, figures and reports."""
