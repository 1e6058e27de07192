"""To and from R's objects, `.rds` files, R scripts and saved results."""

from pystmomo.exchange.exporting import to_r
from pystmomo.exchange.importing import from_r, read_rds
from pystmomo.exchange.script import r_script
from pystmomo.exchange.storage import load, save

__all__ = ["from_r", "load", "r_script", "read_rds", "save", "to_r"]
