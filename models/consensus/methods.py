"""The methods by name."""

from tieline.models.consensus.admm import ADMM
from tieline.models.consensus.central import CENTRAL
from tieline.models.consensus.newton import NEWTON
from tieline.models.consensus.two_level import TWO_LEVEL

METHODS = {"newton": NEWTON, "admm": ADMM, "two-level": TWO_LEVEL, "central": CENTRAL}
