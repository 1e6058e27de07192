"""Figures drawn from pandas objects. Nothing here knows a model, and matplotlib loads on use."""

from pystmomo.plots.axes import name_age, write_in_full
from pystmomo.plots.canvas import COLOURS, colour, dashes, heading, legend, panels, plain
from pystmomo.plots.charts import (
    curves,
    describe_bands,
    fan,
    fan_around,
    fan_probabilities,
    fan_quantiles,
    heat_map,
    line,
    scatter,
)

__all__ = [
    "COLOURS",
    "colour",
    "curves",
    "dashes",
    "describe_bands",
    "fan",
    "fan_around",
    "fan_probabilities",
    "fan_quantiles",
    "heading",
    "heat_map",
    "legend",
    "line",
    "name_age",
    "panels",
    "plain",
    "scatter",
    "write_in_full",
]
