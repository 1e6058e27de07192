"""Cross-checks against R, and the comparison and testing of models."""

from pystmomo.validation.backtest_result import Backtest
from pystmomo.validation.backtesting import backtest
from pystmomo.validation.comparison import compare, comparison_totals, plot_comparison
from pystmomo.validation.correlation import life_expectancy_correlation
from pystmomo.validation.crosscheck import CrossCheck, crosscheck
from pystmomo.validation.groupings import (
    GroupingComparison,
    compare_groupings,
)
from pystmomo.validation.windows import Robustness, robustness

__all__ = [
    "Backtest",
    "CrossCheck",
    "GroupingComparison",
    "Robustness",
    "backtest",
    "compare",
    "compare_groupings",
    "comparison_totals",
    "crosscheck",
    "life_expectancy_correlation",
    "plot_comparison",
    "robustness",
]
