"""Ruin: whether a premium set under one model pays for what happens under another."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pystmomo import parallel, plots
from pystmomo.actuarial import tails
from pystmomo.actuarial.figures import histogram, mark
from pystmomo.actuarial.interest import Interest, InterestLike, as_interest
from pystmomo.actuarial.lives import provenance, shared_paths, shared_year
from pystmomo.actuarial.portfolio import (
    Holding,
    Portfolio,
    RatesBySex,
    covers,
    holdings_of,
    sources_by_sex,
)
from pystmomo.actuarial.products import Cover
from pystmomo.checks import number, whole
from pystmomo.errors import DataError
from pystmomo.results import Array, Result, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW_LIVES = 20  # below this, drawing each lifetime is faster than drawing each year's deaths
_BLOCK_VALUES = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class Ruin(Result):
    """A portfolio's premium, and the present value of what it paid on each path."""

    _internal = ("paid",)

    premium: float
    paid: Array
    probability: float
    probability_mc_error: float
    severity: float
    severity_mc_error: float
    interest: str
    seed: int
    engine: str
    versions: dict[str, str]

    @property
    def deficit(self) -> pd.Series:
        """Payments less premium, at present value, on each path. Above zero is ruin."""
        paths = pd.RangeIndex(len(self.paid), name="path")
        return pd.Series(self.paid - self.premium, paths, name="deficit")

    def summary(self) -> Summary:
        """The probability and severity of ruin, with their Monte Carlo standard errors."""
        chance = f"{self.probability:.2%} (Monte Carlo error {self.probability_mc_error:.2%})"
        severity = f"{self.severity:,.2f} (Monte Carlo error {self.severity_mc_error:,.2f})"
        facts = {
            "Premium": f"{self.premium:,.2f}",
            "Probability": chance,
            "Severity": severity if self.probability else "no path is ruined",
            "Interest": self.interest,
            "Paths": f"{len(self.paid):,}",
            "Seed": self.seed,
        }
        return Summary("Ruin", facts)

    def plot(self) -> Figure:
        """The distribution of the deficit, with the point of ruin and the severity."""
        figure, (ax,) = plots.panels(title=f"Probability of ruin: {self.probability:.1%}")
        histogram(ax, {"": self.deficit}, "Payments less premium, at present value (currency)")
        mark(ax, {"Ruin beyond here": 0.0} | ({"Severity": self.severity} if self.severity else {}))
        plots.legend(figure)
        return figure

    def _headline(self) -> str:
        return f"probability {self.probability:.2%}, severity {self.severity:,.2f}"


def ruin(
    portfolio: Portfolio,
    pricing: RatesBySex,
    experience: RatesBySex,
    interest: InterestLike,
    *,
    seed: int | None = None,
    year: int | None = None,
    loading: float = 0.0,
    n: int | None = None,
    n_jobs: int | None = -1,
    progress: bool | None = None,
) -> Ruin:
    """Price a portfolio under one set of rates, and run it off under another.

    The single premium is the value under `pricing` (the mean, for scenarios) times 1 + `loading`.
    On each path of `experience` its lives die at random. A path is ruined if the present value of
    its payments exceeds the premium; the severity is the mean excess over those paths, or 0 if
    there are none (Zamzuri and Gwee 2020). Both take `{sex: rates}`. If `experience` holds no
    scenarios, only the deaths are random, on `n` paths (by default 5,000).

    >>> import pandas as pd, pystmomo as ps
    >>> fit = ps.LeeCarter().fit(ps.load_example("england_wales"), ages="55:89", engine="native")
    >>> lives = pd.DataFrame({"sex": ["male"], "age": 65, "count": 10_000, "amount": 1})
    >>> book, paths = ps.Portfolio(lives, term=25), fit.simulate(2000, 25, seed=1)
    >>> round(ps.ruin(book, fit.forecast(25), paths, interest=0.04, seed=2).probability, 1)
    0.5
    """
    holdings, discounting = holdings_of(portfolio), as_interest(interest)
    priced = sources_by_sex(portfolio, pricing, "pricing")
    met = sources_by_sex(portfolio, experience, "experience")
    year = shared_year([*priced.values(), *met.values()], year)
    seed, simulated = parallel.resolve_seed(seed), shared_paths(met.values())
    if not -1 < number(loading, "loading") <= 1:
        raise DataError(f"loading is a fraction of the premium (0.05 for 5%), not {loading}.")
    if simulated is not None and n not in (None, simulated):
        raise DataError(f"experience has {simulated:,} paths, so leave out n={n}.")
    n = simulated or whole(5000 if n is None else n, "n")

    fair = sum(cover.values(discounting).mean() for cover in covers(holdings, priced, year, None))
    premium = float(fair * (1 + loading))
    tasks = [
        (held, Cover.of(met[held.sex], {held.product: 1.0}, year, None), discounting, n, seed, i)
        for i, held in enumerate(holdings)
    ]
    parts = parallel.run(
        _run_off, tasks, n_jobs=n_jobs, progress=progress, label="Ruin", threads=True
    )
    paid = np.sum(parts, axis=0)

    # Rounding must not ruin a portfolio whose payments are certain.
    ruined = (paid > premium * (1 + 1e-12)).astype(float)
    run, probability = tails.run_length(met.values()), float(ruined.mean())
    severity, severity_mc_error = 0.0, math.nan
    if probability:
        severity = float((paid - premium) @ ruined / ruined.sum())
    if ruined.sum() > 1:
        severity_mc_error = (
            tails.mean_error(ruined * (paid - premium - severity), run) / probability
        )
    return Ruin(
        premium,
        paid,
        probability,
        tails.mean_error(ruined, run),
        severity,
        severity_mc_error,
        str(discounting),
        seed,
        *provenance([*priced.values(), *met.values()]),
    )


def _run_off(held: Holding, cover: Cover, interest: Interest, n: int, seed: int, i: int) -> Array:
    """The present value of one holding's payments on each path, with random lifetimes.

    Deaths are binomial among those left, so that they never outnumber the lives.
    """
    living, dying = cover.benefits * cover.discount(interest)
    # Entry k is what a life receives if it completes k years, or the whole span, and no more.
    received = living.cumsum() + np.append(dying[1:], 0)
    few = held.counts < _FEW_LIVES
    singles = np.repeat(held.amounts[few], held.counts[few])
    rng, paid = parallel.generator(seed, "ruin", i), np.zeros(n)
    for paths, curves in cover.life.alive(cover.span):
        if cover.life.source.n is None:
            paths, curves = slice(0, n), np.broadcast_to(curves, (n, cover.span + 1))
        for part in parallel.blocks(len(curves), _BLOCK_VALUES // (len(singles) + cover.span + 1)):
            alive, total = curves[part], paid[paths][part]
            chances = -np.diff(alive, axis=1, append=0)
            for lives, amount in zip(held.counts[~few], held.amounts[~few], strict=True):
                total += amount * (rng.multinomial(lives, chances) @ received)
            if len(singles):
                total += received[_lifetimes(alive, len(singles), rng)] @ singles
    return paid


def _lifetimes(alive: Array, lives: int, rng: np.random.Generator) -> Array:
    """Whole years completed, shaped (path, life), by inverting each path's survival curve."""
    paths = np.arange(len(alive))[:, None]
    # Lifting each path above the one before lets one search serve them all.
    ladder = (2 * paths + 1 - alive).ravel()
    found = ladder.searchsorted(2 * paths + rng.random((len(alive), lives)), side="right")
    return np.asarray(found - 1 - paths * alive.shape[1])
