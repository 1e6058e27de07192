"""A liability and the model that it is held against: what each method of capital starts from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pystmomo.actuarial.closing import close_ages
from pystmomo.actuarial.interest import Interest
from pystmomo.actuarial.lives import Rates, Source, read, shared_paths
from pystmomo.actuarial.portfolio import Holding, by_sex, covers
from pystmomo.checks import listing
from pystmomo.data.rates import RateTable
from pystmomo.errors import DataError
from pystmomo.gapc.base import BaseBootstrap, BaseFit
from pystmomo.gapc.engine import Workers
from pystmomo.projection.scenarios import Scenarios
from pystmomo.results import Array

ANY_SEX = ""  # the sex of a product that is not in a portfolio


@dataclass(frozen=True, eq=False)
class Liability:
    """Holdings, and how they are valued."""

    holdings: tuple[Holding, ...]
    interest: Interest
    close_to: int | None

    def split(self, given: Any) -> dict[str, Any]:
        """What a model or its projection offers for each sex."""
        if self.holdings[0].sex == ANY_SEX and isinstance(given, Mapping):
            names = listing([repr(name) for name in given])
            raise DataError(
                f"A product is on one life, but there are rates for {names}. Pass one population's "
                "fit or scenarios, or a Portfolio whose column sex names the populations."
            )
        return by_sex(self.holdings, given, "fit")

    def close(self, source: Source) -> Source:
        """The rates with their old ages closed, if that was asked for."""
        table = source.table
        if self.close_to is not None and isinstance(table, Scenarios):
            # Capital is held at the first projected year, so observed years need no closing.
            table = close_ages(
                replace(table, basis=replace(table.basis, observed=None)), self.close_to
            )
        elif self.close_to is not None:
            table = close_ages(table, self.close_to)
        return replace(source, table=table, closing="close_to=120")

    def values(self, sources: Mapping[str, Source], *, closed: bool = False) -> Array:
        """The value on each path, after closing the rates unless they are `closed` already."""
        sources = sources if closed else {sex: self.close(each) for sex, each in sources.items()}
        total = np.zeros(shared_paths(sources.values()) or 1)
        for cover in covers(self.holdings, sources, None, None):
            total += cover.values(self.interest)
        return total


@dataclass(frozen=True, eq=False)
class Outlook:
    """A liability's model: a fit, a bootstrap, or rates that are projected already."""

    model: Any
    liability: Liability
    options: dict[str, Any]
    n: int
    seed: int
    workers: Workers

    @property
    def fit(self) -> Any:
        """The model, or the fit that it is a bootstrap of."""
        return self.model.fit if isinstance(self.model, BaseBootstrap) else self.model

    @cached_property
    def horizon(self) -> int:
        """The years to project: to the last payment, or until the youngest reach the last age."""
        products = [held.product for held in self.liability.holdings]
        oldest: float = self.liability.close_to or math.inf
        if oldest == math.inf and any(product._horizon is None for product in products):
            probe = self._project(1) if hasattr(self.fit, "forecast") else self.simulate(1, 1)
            oldest = max(int(each.grid.ages[-1]) for each in probe.values())
        years = [
            min(math.inf if p._horizon is None else p._horizon, oldest - p.age + 1)
            for p in products
        ]
        return int(max(*years, 1))

    @cached_property
    def central(self) -> dict[str, Source]:
        """The central forecast of each sex; failing that, the mean of its scenarios."""
        if hasattr(self.fit, "forecast"):
            return self._project(self.horizon)
        return {sex: _mean(source) for sex, source in self.simulated.items()}

    @cached_property
    def simulated(self) -> dict[str, Source]:
        """The scenarios of each sex, or whatever rates were given in place of a model."""
        if not hasattr(self.model, "simulate"):
            return self._read(self.model)
        return self.simulate(self.n, self.horizon)

    def simulate(self, n: int, horizon: int) -> dict[str, Source]:
        """At least `n` paths, which a bootstrap shares equally among its replicates."""
        if isinstance(self.model, BaseBootstrap):
            n = math.ceil(n / max(int(np.sum(self.model.converged)), 1))
        workers = vars(self.workers) if isinstance(self.model, BaseFit | BaseBootstrap) else {}
        paths = self.model.simulate(n, horizon, seed=self.seed, **workers, **self.options)
        return self._read(paths)

    def _project(self, horizon: int) -> dict[str, Source]:
        return self._read(self.fit.forecast(horizon, **self.options))

    def _read(self, rates: Rates | Mapping[str, Rates]) -> dict[str, Source]:
        return {sex: read(each, "fit") for sex, each in self.liability.split(rates).items()}


def outlooks(
    model: Any, liability: Liability, options: dict[str, Any], n: int, seed: int, workers: Workers
) -> list[Outlook]:
    """One outlook, or one for each sex if the sexes were fitted apart."""
    named = liability.split(model) if isinstance(model, Mapping) else {ANY_SEX: model}
    fitted = [hasattr(each, "simulate") for each in named.values()]
    if not any(fitted):
        if not all(isinstance(each, Rates) for each in named.values()):
            kinds = listing(sorted({type(each).__name__ for each in named.values()}))
            raise DataError(
                f"fit must be a fitted model, its bootstrap or its scenarios, not {kinds}. "
                "Make one with, for example, LeeCarter().fit(data)."
            )
        if options:
            raise DataError(
                f"The rates are projected already, so {listing(list(options))} cannot apply. "
                "Pass the fit instead."
            )
    elif not all(fitted):
        raise DataError("fit mixes models and rates: give every sex a fit, or every sex rates.")
    elif isinstance(model, Mapping):
        own = {sex: tuple(held for held in liability.holdings if held.sex == sex) for sex in named}
        return [
            Outlook(each, replace(liability, holdings=own[sex]), options, n, seed, workers)
            for sex, each in named.items()
        ]
    return [Outlook(model, liability, options, n, seed, workers)]


def _mean(source: Source) -> Source:
    paths = source.table
    if not isinstance(paths, Scenarios):
        return source
    mean = replace(paths, scale=paths.source_scale).mean().to_numpy()
    return replace(source, table=RateTable.on_grid(paths.grid, np.array(mean), paths.source_scale))
