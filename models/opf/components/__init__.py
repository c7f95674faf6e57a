"""Each kind of device is one component. docs/development.md shows how to add one."""

from tieline.models.opf.components.branches import BRANCHES
from tieline.models.opf.components.buses import BUSES
from tieline.models.opf.components.controls import CONTROLS
from tieline.models.opf.components.dclines import DCLINES
from tieline.models.opf.components.generators import GENERATORS
from tieline.models.opf.components.interfaces import INTERFACES
from tieline.models.opf.components.monitoring import MONITORING
from tieline.models.opf.components.regulation import REGULATION
from tieline.models.opf.components.reserves import RESERVES
from tieline.models.opf.components.storage import STORAGE

# The order is that of the program's variables, which the points in stored starts follow. The
# controls come before the devices that they move.
COMPONENTS = (
    BUSES,
    CONTROLS,
    GENERATORS,
    DCLINES,
    BRANCHES,
    STORAGE,
    INTERFACES,
    RESERVES,
    REGULATION,
    MONITORING,
)
