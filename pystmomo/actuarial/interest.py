"""Discounting at a flat rate or on a curve of spot rates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from pystmomo.checks import choice, number
from pystmomo.errors import DataError, DataWarning, warn
from pystmomo.results import Array

Curve: TypeAlias = float | Sequence[float] | Mapping[int, float] | pd.Series | Array

_LONGEST = 200  # years; EIOPA's curves end at 150
_SUSPECT = 0.25


@dataclass(frozen=True, init=False, repr=False)
class Interest:
    """A flat rate or spot rates, with their compounding. Plain `interest=` compounds annually.

    A payment at time t is discounted by (1 + r(t))^-t, or by exp(-r(t) t) with
    `compounding="continuous"`. A list holds the spot rates for 1, 2, 3, ... years. A Series or a
    dict is labelled by maturity in years; forward rates are constant between its maturities.

    >>> import pystmomo as ps
    >>> ps.Interest(0.04, compounding="continuous").discount([1, 2]).round(4).tolist()
    [0.9608, 0.9231]
    """

    rates: tuple[float, ...]
    maturities: tuple[float, ...] | None
    compounding: str

    def __init__(
        self, rates: Curve, *, compounding: Literal["annual", "continuous"] = "annual"
    ) -> None:
        choice(compounding, "compounding", ("annual", "continuous"))
        maturities, labelled = None, isinstance(rates, Mapping | pd.Series)
        if isinstance(rates, Mapping | pd.Series):
            pairs = sorted((number(t, "A maturity"), i) for i, (t, _) in enumerate(rates.items()))
            given = [rate for _, rate in rates.items()]
            maturities, spots = tuple(t for t, _ in pairs), [given[i] for _, i in pairs]
        elif np.iterable(rates) and not isinstance(rates, str | pd.DataFrame):
            spots = list(rates)
            maturities = tuple(map(float, range(1, len(spots) + 1)))
        else:
            spots = [rates]
        if maturities is not None and not (
            maturities and (np.diff(maturities, prepend=0) > 0).all()
        ):
            raise DataError(
                "A curve of spot rates needs distinct maturities above 0, in years. Label it by "
                "maturity, or pass a list of the rates for 1, 2, 3, ... years."
            )
        if maturities is not None and labelled and maturities[-1] > _LONGEST:
            raise DataError(
                f"The curve of spot rates has the maturity {maturities[-1]:g}. Label it by years "
                f"from the valuation date, up to {_LONGEST}, not by calendar years, months or days."
            )
        checked = tuple(number(rate, "interest") for rate in spots)
        if wrong := [rate for rate in checked if not -1 < rate < 1]:
            raise DataError(f"interest is a fraction a year (0.04 for 4%), not {wrong[0]:g}.")
        vars(self).update(rates=checked, maturities=maturities, compounding=compounding)

    def discount(self, times: float | Sequence[float] | Array) -> Array:
        """The discount factors at `times`, in years, which a curve must reach."""
        at = np.array([number(time, "A time") for time in np.ravel(times).tolist()])
        if (at < 0).any():
            raise DataError(f"Times are years from the valuation date, so not {at.min():g}.")
        return self._factors(at, at.max(initial=0)).reshape(np.shape(times))

    def _factors(self, times: Array, years: float) -> Array:
        """A curve must reach `years`. At later times, its last spot rate is held."""
        forces = np.log1p(self.rates) if self.compounding == "annual" else np.array(self.rates)
        exponent = forces[-1] * times
        if self.maturities is not None:
            if (longest := self.maturities[-1]) < years:
                raise DataError(
                    f"The curve of spot rates ends at {longest:g} years, but payments run for "
                    f"{years:g}. Extend the curve to {years:g} years."
                )
            within = np.interp(times, [0, *self.maturities], [0, *(forces * self.maturities)])
            exponent = np.where(times <= longest, within, exponent)
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(-exponent))

    def __str__(self) -> str:
        if self.maturities is None:
            return f"{100 * self.rates[0]:.4g}% ({self.compounding})"
        return f"spot rates to {self.maturities[-1]:g} years ({self.compounding})"

    def __repr__(self) -> str:
        return f"<Interest: {self}>"


InterestLike: TypeAlias = Interest | Curve


def as_interest(interest: InterestLike) -> Interest:
    """Read a plain rate or curve as compounded annually."""
    if isinstance(interest, Interest):
        return interest
    read = Interest(interest)
    if abs(largest := max(read.rates, key=abs)) > _SUSPECT:
        warn(
            f"interest was read as a rate of {largest:.0%} a year. Give rates as fractions (0.005 "
            "for 0.5%), not percentages or discount factors; Interest(...) confirms them.",
            DataWarning,
        )
    return read
