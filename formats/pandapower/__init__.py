"""Networks of pandapower, read from its tables."""
