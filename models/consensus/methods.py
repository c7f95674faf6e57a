"""The methods by name."""

from tieline.models.consensus.admm import ADMM
from tieline.models.consensus.central import CENTRAL
from tieline.models.consensus.newton import NEWTON

METHODS = {"newton": NEWTON, "admm": ADMM, "central": CENTRAL}
