"""Annuities and term insurance on one life."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pystmomo import plots
from pystmomo.actuarial.figures import bars, draw_survival, histogram
from pystmomo.actuarial.interest import Interest, InterestLike, as_interest
from pystmomo.actuarial.lives import (
    EXTINCT,
    Kind,
    Life,
    Rates,
    Source,
    by_path,
    by_path_and,
    check_age,
    follow,
    read,
)
from pystmomo.actuarial.tables import check_term
from pystmomo.checks import choice, whole
from pystmomo.errors import DataError
from pystmomo.results import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Product(ABC):
    """Payments of 1 that depend on how long one life lasts."""

    age: int

    @property
    @abstractmethod
    def _horizon(self) -> int | None:
        """The years until the last payment that can fall due; None for the whole of life."""

    @abstractmethod
    def _benefits(self, span: int) -> Array:
        """What is paid at the times 0 to `span`: a row for the living, one for the newly dead."""

    def value(
        self,
        rates: Rates,
        interest: InterestLike,
        year: int | None = None,
        *,
        kind: Kind | None = None,
    ) -> float | pd.Series:
        """The expected present value at the start of `year`; for scenarios, on each path.

        The life follows its cohort. `kind="period"` holds the rates of `year` throughout
        instead, as does a table that has only one year.
        """
        source = read(rates)
        values = Cover.of(source, {self: 1.0}, year, kind).values(as_interest(interest))
        return by_path(values, source.n, "value")

    def cash_flows(
        self, rates: Rates, year: int | None = None, *, kind: Kind | None = None
    ) -> pd.Series | pd.DataFrame:
        """Expected payments by `time`, in years from the start; for scenarios, a row a path."""
        source = read(rates)
        return add_cash_flows([Cover.of(source, {self: 1.0}, year, kind)], source.n)

    def plot(
        self,
        rates: Rates | Mapping[str, Rates],
        interest: InterestLike,
        year: int | None = None,
        *,
        kind: Kind | None = None,
    ) -> Figure:
        """The life's survival curve, and the distribution of the value, for one or more rates."""
        named = rates if isinstance(rates, Mapping) else {"": rates}
        values = {name: self.value(each, interest, year, kind=kind) for name, each in named.items()}
        figure, (left, right) = plots.panels(2, title=f"{self}, at {as_interest(interest)}")
        draw_survival(left, rates, self.age, year, kind, self._horizon or None)
        single = {name: value for name, value in values.items() if isinstance(value, float)}
        if len(single) == len(values):
            bars(right, single, "Present value (per unit of benefit)")
        else:
            histogram(right, values, "Present value (per unit of benefit)")
        plots.legend(figure)
        return figure


@dataclass(frozen=True)
class Annuity(Product):
    """1 a year while a life aged `age` survives, for `term` payments or for life.

    value = sum of v(t) p(t), where p(t) is the chance of surviving t years, over t = d + 1 to
    d + `term` for `timing="end"`, or t = d to d + `term` - 1 for "start"; d is the `deferral`.
    R's equivalent is `lifecontingencies::axn`.

    >>> import pandas as pd, pystmomo as ps
    >>> constant = ps.RateTable(pd.DataFrame({2020: [0.06, 0.06]}, ["65", "66+"]), scale="q")
    >>> round(ps.Annuity(age=65).value(constant, interest=0.04), 6)  # p / (q + i)
    9.4
    """

    age: int
    term: int | None = None
    timing: Literal["end", "start"] = "end"
    deferral: int = 0

    def __post_init__(self) -> None:
        choice(self.timing, "timing", ("end", "start"))
        deferral = check_term(whole(self.deferral, "deferral", 0), "deferral", 0)
        vars(self).update(age=check_age(self.age), term=check_term(self.term), deferral=deferral)

    @property
    def _horizon(self) -> int | None:
        return None if self.term is None else self._first + self.term - 1

    @property
    def _first(self) -> int:
        return self.deferral + (self.timing == "end")

    def _benefits(self, span: int) -> Array:
        paid = np.zeros((2, span + 1))
        paid[0, self._first :][: self.term] = 1
        return paid

    def __str__(self) -> str:
        length = "Whole-life" if self.term is None else f"{self.term}-year"
        due = "-due" if self.timing == "start" else ""
        deferred = f", deferred to {self.age + self.deferral}" if self.deferral else ""
        return f"{length} annuity{due} at age {self.age}{deferred}"


@dataclass(frozen=True)
class TermInsurance(Product):
    """1 at the end of the year of death, if a life aged `age` dies within `term` years.

    value = sum of v(t) (p(t - 1) - p(t)) over t = 1 to `term`. `term=None` insures the whole of
    life. R's equivalent is `lifecontingencies::Axn`.

    >>> import pandas as pd, pystmomo as ps
    >>> table = ps.RateTable(pd.DataFrame({2020: [0.01, 0.02]}, index=[40, 41]), scale="q")
    >>> round(ps.TermInsurance(age=40, term=2).value(table, interest=0.0), 6)
    0.0298
    """

    age: int
    term: int | None

    def __post_init__(self) -> None:
        vars(self).update(age=check_age(self.age), term=check_term(self.term))

    @property
    def _horizon(self) -> int | None:
        return self.term

    def _benefits(self, span: int) -> Array:
        paid = np.zeros((2, span + 1))
        paid[1, 1:][: self.term] = 1
        return paid

    def __str__(self) -> str:
        length = "Whole-life" if self.term is None else f"{self.term}-year"
        return f"{length} insurance at age {self.age}"


@dataclass(frozen=True, eq=False)
class Cover:
    """All that is owed to lives of one age on one set of rates, so that these are read once."""

    life: Life
    span: int
    benefits: Array
    certain: int  # the years that a curve must reach; later ones only run off the open age

    @classmethod
    def of(
        cls, source: Source, amounts: Mapping[Product, float], year: int | None, kind: Kind | None
    ) -> Cover:
        """The cover of some products, all at one age, each in a given amount."""
        terms = [product._horizon for product in amounts if product._horizon is not None]
        for_life = len(terms) < len(amounts)
        life = follow(source, next(iter(amounts)).age, None if for_life else max(terms), year, kind)
        span = max([life.span(), *terms])
        benefits = np.sum(
            [amount * each._benefits(span) for each, amount in amounts.items()], axis=0
        )
        return cls(life, span, benefits, max([len(life.rows) - 1, *terms]))

    def discount(self, interest: Interest) -> Array:
        """The discount factors at the times 0 to `span`."""
        factors = interest._factors(np.arange(self.span + 1), self.certain)
        if self.life.term is None and factors[-1] * EXTINCT > 1e-7:
            raise DataError(
                f"At interest of {interest}, payments in the open age grow about as fast as lives "
                f"die there. Give the product a term, or use {self.life.source.closing}."
            )
        return factors

    def values(self, interest: Interest) -> Array:
        """The expected present value on each path."""
        living, dying = self.benefits * self.discount(interest)
        weights = living - dying + np.append(dying[1:], 0)  # deaths are falls in survival
        values = np.empty(self.life.source.n or 1)
        for paths, alive in self.life.alive(self.span):
            values[paths] = alive @ weights
        return values


def add_cash_flows(covers: Iterable[Cover], n: int | None) -> pd.Series | pd.DataFrame:
    """The expected payments of some covers, from time 0 if any is due then, or else from time 1."""
    covers = list(covers)
    flows = np.zeros((n or 1, max(cover.span for cover in covers) + 1))
    for cover in covers:
        living, dying = cover.benefits
        for paths, alive in cover.life.alive(cover.span):
            paid = alive * living - np.diff(alive, axis=1, prepend=1) * dying
            flows[paths if cover.life.source.n else slice(None), : cover.span + 1] += paid
    first = 0 if any(cover.benefits[0, 0] for cover in covers) else 1
    times = pd.Index(np.arange(first, flows.shape[1]), name="time")
    return by_path_and(flows[:, first:], n, times, "cash_flow")


def require_product(product: object, name: str = "product") -> Product:
    """Return `product` if it is one."""
    if not isinstance(product, Product):
        raise DataError(
            f"{name} must be an Annuity or a TermInsurance, not {type(product).__name__}."
        )
    return product
