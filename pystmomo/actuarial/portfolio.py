"""A book of policies."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pystmomo import plots
from pystmomo.actuarial.figures import draw_paths
from pystmomo.actuarial.interest import InterestLike, as_interest
from pystmomo.actuarial.lives import Kind, Rates, Source, by_path, read, shared_paths, shared_year
from pystmomo.actuarial.products import Annuity, Cover, Product, TermInsurance, add_cash_flows
from pystmomo.checks import choice, listing, spans
from pystmomo.data.sexes import check_not_swapped, find_sex
from pystmomo.errors import DataError, DataWarning, warn
from pystmomo.results import Array, Result, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RatesBySex = Mapping[str, Rates] | Rates

_REQUIRED = ["sex", "age", "count", "amount"]
_TERMS = ["product", "term", "timing", "deferral"]
_ALIKE = {  # names that would silently leave every policy a whole-life annuity
    "product": r"^product[ _.]?type$",
    "term": r"(?<![a-z])term(?![a-z])",
    "timing": r"(?<![a-z])timing",
    "deferral": r"(?<![a-z])defer",
}
_NOT_VALUED = re.compile(r"escalat|indexation|inflation|frequency|guarantee|reversion|spouse")


@dataclass(frozen=True, eq=False)
class Holding:
    """The policies of one sex in one product: how many lives hold each amount."""

    sex: str
    product: Product
    counts: Array
    amounts: Array


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Portfolio(Result):
    """Policies: each row of `frame` is `count` lives of one `sex` and `age`, each owed `amount`.

    They are annuities with the `term`, `timing` and `deferral` given here, by default for life.
    Columns of those names set them row by row (a blank `term` is the whole of life), and a column
    `product` may hold "annuity" or "insurance". Other columns are kept and not used.

    >>> import pandas as pd, pystmomo as ps
    >>> lives = pd.DataFrame({"sex": "male", "age": [60, 65], "count": 500, "amount": 12.0})
    >>> book = ps.Portfolio(lives, term=25)
    >>> book.cash_flows({"male": ps.load_example("england_wales")}, year=1980).shape
    (25,)
    """

    _internal = ("policies",)

    policies: pd.DataFrame

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        term: int | None = None,
        timing: Literal["end", "start"] = "end",
        deferral: int = 0,
    ) -> None:
        _check_columns(frame)
        Annuity(0, term, timing, deferral)  # checks the options before they become columns
        policies = frame.copy()
        options = [("term", term, None), ("timing", timing, "end"), ("deferral", deferral, 0)]
        for name, value, default in [("product", "annuity", "annuity"), *options]:
            if name not in policies:
                policies[name] = value
            elif value != default:
                raise DataError(f"{name} is both an option and a column of the table: keep one.")
        if (blank := policies["sex"].isna()).any():
            raise DataError(f"Row {policies.index[blank][0]} has no sex: give it one.")
        policies["sex"] = policies["sex"].astype(str)
        for name in "age", "count", "amount", "term", "deferral":
            policies[name] = _numbers(policies[name])
        vars(self)["policies"] = policies
        if not self._holdings:
            raise DataError("The portfolio holds no lives: give a row a count above 0.")

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the policies, with the terms of each."""
        return self.policies.copy()

    def value(
        self,
        rates: RatesBySex,
        interest: InterestLike,
        year: int | None = None,
        *,
        kind: Kind | None = None,
    ) -> float | pd.Series:
        """The expected present value under `{sex: rates}`; for scenarios, on each path."""
        sources, discounting = sources_by_sex(self, rates, "rates"), as_interest(interest)
        n = shared_paths(sources.values())
        total = np.zeros(n or 1)
        for cover in covers(self._holdings, sources, year, kind):
            total += cover.values(discounting)
        return by_path(total, n, "value")

    def cash_flows(
        self, rates: RatesBySex, year: int | None = None, *, kind: Kind | None = None
    ) -> pd.Series | pd.DataFrame:
        """Expected payments by `time`, in years from the start; for scenarios, a row a path."""
        sources = sources_by_sex(self, rates, "rates")
        n = shared_paths(sources.values())
        return add_cash_flows(covers(self._holdings, sources, year, kind), n)

    def plot(
        self, rates: RatesBySex, *, year: int | None = None, kind: Kind | None = None
    ) -> Figure:
        """The yearly cash flows, as a fan chart for scenarios."""
        flows = self.cash_flows(rates, year, kind=kind)
        peak = np.atleast_2d(flows.to_numpy()).max(axis=0)
        shown = flows.T.iloc[: np.flatnonzero(peak >= 1e-5 * peak.max())[-1] + 1].T
        figure, (ax,) = plots.panels(title=f"Cash flows of {self._headline()}")
        draw_paths(ax, {"": shown}, "Expected payments (currency a year)")
        ax.set_xlabel("Time from valuation (years)")
        return figure

    def summary(self) -> Summary:
        """The lives and benefits of each sex."""
        held = self.policies[self.policies["count"] > 0]
        facts = {
            str(sex): f"{rows['count'].sum():,} lives aged {spans(rows['age'], 4)}, "
            f"benefits of {(rows['count'] * rows['amount']).sum():,.2f}"
            for sex, rows in held.groupby("sex")
        }
        return Summary("Portfolio", facts)

    @cached_property
    def _holdings(self) -> tuple[Holding, ...]:
        policies = self.policies
        counts, amounts = policies["count"].to_numpy(), policies["amount"].to_numpy()
        keys = policies[["sex", "age", *_TERMS]].fillna({"term": -1})
        alike: dict[tuple[Any, ...], list[int]] = defaultdict(list)
        for row, key in enumerate(keys.itertuples(index=False, name=None)):
            alike[key].append(row)
        holdings = []
        for (sex, *terms), rows in alike.items():
            try:
                product = _product(*terms)
            except DataError as error:
                raise DataError(f"Row {policies.index[rows[0]]}: {error}") from None
            if counts[rows].any():
                distinct, which = np.unique(amounts[rows], return_inverse=True)
                lives = np.bincount(which, counts[rows]).astype(np.int64)
                holdings.append(Holding(sex, product, lives, distinct))
        return tuple(holdings)

    def __getstate__(self) -> dict[str, Any]:
        return {"policies": self.policies}

    def _headline(self) -> str:
        return f"{self.policies['count'].sum():,} lives"


def holdings_of(portfolio: object) -> tuple[Holding, ...]:
    """The policies of a portfolio, gathered by sex and product."""
    if not isinstance(portfolio, Portfolio):
        raise DataError(
            f"portfolio must be a Portfolio, not {type(portfolio).__name__}. Make one with "
            "Portfolio(frame), from a table with the columns sex, age, count and amount."
        )
    return portfolio._holdings


def by_sex(holdings: tuple[Holding, ...], given: Any, name: str) -> dict[str, Any]:
    """What is given for each sex of the holdings. One sex alone needs no dict."""
    sexes = sorted({holding.sex for holding in holdings})
    if not isinstance(given, Mapping):
        if len(sexes) > 1:
            example = ", ".join(f"{sex!r}: ..." for sex in sexes)
            raise DataError(f"The portfolio has several sexes, so {name} must be {{{example}}}.")
        return {sexes[0]: given}
    named = {str(sex): each for sex, each in given.items()}
    names = {find_sex(sex): str(getattr(each, "name", "")) for sex, each in named.items()}
    check_not_swapped(names.get("male", ""), names.get("female", ""))
    if absent := [repr(sex) for sex in sexes if sex not in named]:
        raise DataError(
            f"The portfolio has the sex {listing(absent)}, but {name} has only "
            f"{listing([repr(sex) for sex in named]) or 'none'}. Use the same labels in both."
        )
    return {sex: named[sex] for sex in sexes}


def sources_by_sex(portfolio: Portfolio, rates: object, name: str) -> dict[str, Source]:
    """The rates of each sex in a portfolio."""
    given = by_sex(holdings_of(portfolio), rates, name)
    return {sex: read(each, f"{name}[{sex!r}]") for sex, each in given.items()}


def covers(
    holdings: tuple[Holding, ...],
    sources: Mapping[str, Source],
    year: int | None,
    kind: Kind | None,
) -> list[Cover]:
    """A cover for each age of each sex in `sources`."""
    year = shared_year(sources.values(), year)
    amounts: dict[tuple[str, int], dict[Product, float]] = defaultdict(lambda: defaultdict(float))
    for held in holdings:
        if held.sex in sources:
            amounts[held.sex, held.product.age][held.product] += float(held.counts @ held.amounts)
    # The youngest need the longest horizon, so theirs is the error that should be seen.
    order = sorted(amounts, key=lambda key: key[1])
    return [Cover.of(sources[sex], amounts[sex, age], year, kind) for sex, age in order]


def _product(age: int, product: str, term: float, timing: Any, deferral: int) -> Product:
    years = None if term < 0 else int(term)
    if choice(str(product), "product", ("annuity", "insurance")) == "annuity":
        return Annuity(age, years, "blank" if pd.isna(timing) else timing, deferral)  # type: ignore[arg-type]
    if deferral or not (pd.isna(timing) or timing == "end"):
        raise DataError("insurance pays at the end of the year of death, and has no deferral.")
    return TermInsurance(age, years)


def _check_columns(frame: pd.DataFrame) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"A Portfolio is made from a DataFrame, not {type(frame).__name__}.")
    if absent := [name for name in _REQUIRED if name not in frame]:
        raise DataError(f"The table lacks the columns {absent}: it needs {_REQUIRED}.")
    if frame.columns.has_duplicates:
        raise DataError(f"The column {frame.columns[frame.columns.duplicated()][0]!r} is repeated.")
    unused = [name for name in _TERMS if name not in frame]
    for column in frame.columns:
        text = str(column).strip().lower()
        meant = difflib.get_close_matches(text, unused, 1, 0.85)
        meant += [name for name in unused if re.search(_ALIKE[name], text)]
        cells = frame[column].astype(str).unique() if frame[column].dtype.kind == "O" else ()
        words = {str(cell).lower() for cell in cells}
        typed = re.search("type|kind|product|plan", text) and words == {"insurance"}
        if "product" in unused and (typed or words == {"annuity", "insurance"}):
            meant.append("product")
        if meant:
            raise DataError(
                f"The column {column!r} would be ignored. Rename it to {meant[0]!r} if it is "
                "that, or else drop it."
            )
        if _NOT_VALUED.search(text):
            warn(
                f"The column {column!r} is not used: benefits are level, paid yearly and on one "
                "life. Drop it to confirm that.",
                DataWarning,
            )


def _numbers(column: pd.Series) -> Array:
    """A column as numbers that are not negative; all but amounts are whole."""
    name = column.name
    cells = column.astype(object).where(column.notna(), np.nan)
    values = np.array(pd.to_numeric(cells, errors="coerce"), dtype=float)
    right = (values >= 0) & (values < 2**53) & ((values == np.round(values)) | (name == "amount"))
    if name == "term":
        right |= column.isna().to_numpy()
    if not right.all():
        row = int(np.argmin(right))
        raise DataError(
            f"Row {column.index[row]}: {name} must be a {'' if name == 'amount' else 'whole '}"
            f"number, 0 or more, not {column.iloc[row]}."
        )
    return values if name in ("amount", "term") else values.astype(np.int64)
