"""The formulations by name."""

from tieline.models.opf.ac import AC
from tieline.models.opf.dc import DC
from tieline.models.opf.soc import SOC

FORMULATIONS = {"ac": AC, "dc": DC, "soc": SOC}
