"""Index processes, and the forecasts and scenarios that every model projects into."""

from pystmomo.projection.forecast import Forecast
from pystmomo.projection.processes import ARIMA, AutoARIMA, RandomWalk
from pystmomo.projection.scenarios import Scenarios

__all__ = ["ARIMA", "AutoARIMA", "Forecast", "RandomWalk", "Scenarios"]
