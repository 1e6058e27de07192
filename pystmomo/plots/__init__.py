"""Figures drawn from pandas objects. Nothing here knows a model, and matplotlib loads on use."""

from pystmomo.plots.canvas import COLOURS, colour, legend, panels, plain
from pystmomo.plots.charts import curves, describe_bands, fan, fan_probabilities, heat_map, scatter

__all__ = [
    "COLOURS",
    "colour",
    "curves",
    "describe_bands",
    "fan",
    "fan_probabilities",
    "heat_map",
    "legend",
    "panels",
    "plain",
    "scatter",
]
