"""Imports networks and traffic from other formats, and generates them. Node processes never load this package.

Each format has a module that reads it into a `RawNetwork`, and `files` picks the one that suits a file.
`topology_builder` and `demands` turn the result into a scenario's tables, and `importer` runs these steps.
"""
