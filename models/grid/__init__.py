"""Grids: their tables, the files they come in, and their division into regions."""
