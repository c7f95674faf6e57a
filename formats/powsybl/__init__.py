"""Operators' models (PSS/E, CGMES, UCTE-DEF and XIIDM), read and written by pypowsybl."""
