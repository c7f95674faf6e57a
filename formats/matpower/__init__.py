"""MATPOWER's case files, read and written."""
