"""Graduation of crude rates by the discrete beta kernel."""

from pystmomo.graduation.result import Graduation
from pystmomo.graduation.smoothing import graduate

__all__ = ["Graduation", "graduate"]
