"""Life tables, products, capital, ruin and unisex pricing, from any model's projections."""

from pystmomo.actuarial.capital import Capital, longevity_capital
from pystmomo.actuarial.closing import close_ages
from pystmomo.actuarial.figures import plot_life_expectancy, plot_survival
from pystmomo.actuarial.interest import Interest
from pystmomo.actuarial.portfolio import Portfolio
from pystmomo.actuarial.products import Annuity, TermInsurance
from pystmomo.actuarial.solvency import Ruin, ruin
from pystmomo.actuarial.tables import life_expectancy, life_table, survival
from pystmomo.actuarial.unisex import UnisexPricing, unisex_pricing

__all__ = [
    "Annuity",
    "Capital",
    "Interest",
    "Portfolio",
    "Ruin",
    "TermInsurance",
    "UnisexPricing",
    "close_ages",
    "life_expectancy",
    "life_table",
    "longevity_capital",
    "plot_life_expectancy",
    "plot_survival",
    "ruin",
    "survival",
    "unisex_pricing",
]
