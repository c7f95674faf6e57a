"""The formulations by name."""

from tieline.models.opf.ac import AC

FORMULATIONS = {"ac": AC}
