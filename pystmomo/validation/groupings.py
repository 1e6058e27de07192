"""Which populations to model together."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from numbers import Integral
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from pystmomo import plots
from pystmomo.checks import choice, flag, spans, whole
from pystmomo.data.labels import Selection, parse_labels, reusable
from pystmomo.data.mortality import MortalityData
from pystmomo.errors import ConvergenceWarning, DataError, DataWarning, warn
from pystmomo.gapc.plan import JumpOff
from pystmomo.multi import ClassicalLeeCarter, CoherentLeeCarter, LiLee, MultiFit
from pystmomo.multi.measures import percentage_errors
from pystmomo.multi.model import EngineName, MultiModel
from pystmomo.multi.models import SeparateLeeCarter
from pystmomo.multi.populations import Populations, common_window
from pystmomo.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Criterion = Literal["bic", "aic", "loglik", "mape"]
Partition = frozenset[frozenset[str]]

_SEPARATE = "separate"
_CRITERIA = {"bic": "BIC", "aic": "AIC", "loglik": "Log-likelihood", "mape": "Hold-out MAPE"}
_SUMMED = ["loglik", "npar", "nobs", "aic", "bic"]


@dataclass(frozen=True, eq=False, repr=False)
class GroupingComparison(Result):
    """The result of `compare_groupings`.

    `table` has a row for each grouping, the best first. `by_population` splits it by population,
    dividing shared parameters equally. `tests` has a row for each pair of nested groupings.
    """

    table: pd.DataFrame
    by_population: pd.DataFrame
    tests: pd.DataFrame
    model: str
    criterion: str
    test_years: tuple[int, ...]
    engine: str
    versions: dict[str, str]

    @property
    def best(self) -> str:
        """The label of the first grouping."""
        return str(self.table.index[0])

    def summary(self) -> pd.DataFrame:
        """The ranking."""
        return self.table.copy()

    def plot(self, criterion: Criterion | None = None) -> Figure:
        """Each population's MAPE under each grouping, or its distance from its best in another."""
        chosen = choice(criterion or self.criterion, "criterion", _CRITERIA)
        values = self.by_population[chosen] * (100 if chosen == "mape" else 1)
        label_of_axis = "Hold-out MAPE (%); lower is better"
        if chosen != "mape":  # their size follows the population's, and only differences matter
            best = values.groupby("population").transform("max" if chosen == "loglik" else "min")
            values = (values - best).abs()
            label_of_axis = f"{_CRITERIA[chosen]}: distance from the population's best"
        figure, (ax,) = plots.panels(title=f"Groupings under {self.model}")
        names, places = values.index.unique("population"), np.arange(len(self.table))
        for i, name in enumerate(names):
            bars = values.xs(name, level="population")[self.table.index]
            height, label = 0.8 / len(names), plots.plain(name)
            ax.barh(
                places - 0.4 + (i + 0.5) * height, bars, height, color=plots.colour(i), label=label
            )
        ax.set_yticks(places, [plots.plain(label) for label in self.table.index])
        ax.set(xlabel=label_of_axis, ylabel="Grouping")
        ax.invert_yaxis()
        plots.legend(figure)
        return figure

    def _headline(self) -> str:
        return f"{self.model}, by {_CRITERIA[self.criterion]}: {' > '.join(self.table.index)}"


def compare_groupings(
    populations: Populations,
    groupings: Mapping[str, Sequence[Sequence[str]]],
    ages: Selection = None,
    years: Selection = None,
    *,
    model: MultiModel | None = None,
    test: Selection = 5,
    criterion: Criterion = "bic",
    separate: bool = False,
    exclude_years: Selection = None,
    jump_off: JumpOff = "fit",
    engine: EngineName = "native",
) -> GroupingComparison:
    """Rank ways of pooling populations by likelihood, AIC, BIC and hold-out error.

    Each group gets one fit of `model`. A population that is alone, or that a grouping does not
    name, gets Lee-Carter. The BIC counts the cells of all populations. A grouping with a fit that
    did not converge comes last.

    Parameters
    ----------
    groupings
        Lists of groups by label, such as {"by sex": [["US men", "Canadian men"], [...]]}.
    ages, years, exclude_years
        The window that is fitted. If `test` names years, `years` defaults to all before them.
        Excluded years count neither in the fits nor in the MAPE.
    model
        By default `CoherentLeeCarter()`.
    test
        The years for the hold-out MAPE, such as "2001:2005", after the fitted ones. A number holds
        out that many of the last `years` in a second fit. None leaves the MAPE out.
    criterion
        What to rank by: "bic", "aic", "loglik" or "mape".
    separate
        Rank separate fits too, in a row of that name.

    Examples
    --------
    >>> import pystmomo as ps
    >>> people = {sex: ps.load_example("france", sex) for sex in ("male", "female")}
    >>> people["english"] = ps.load_example("england_wales")
    >>> ways = {"by sex": [["male", "english"]], "by country": [["male", "female"]]}
    >>> ranking = ps.compare_groupings(people, ways, "65:89", "1970:2006", separate=True)
    >>> list(ranking.table.index)
    ['separate', 'by sex', 'by country']
    """
    model = CoherentLeeCarter() if model is None else model
    if not isinstance(model, MultiModel) or not model._shares:
        raise DataError(f"model must pool populations, as CoherentLeeCarter() does, not {model!r}.")
    choice(criterion, "criterion", _CRITERIA)
    ages, years, test = reusable(ages), reusable(years), reusable(test)
    window, train, held_out = _windows(populations, ages, years, test)
    excluded = parse_labels(exclude_years, "year")
    tested = tuple(next(iter(held_out.values())).years.tolist()) if held_out else ()
    if criterion == "mape" and not set(tested) - set(excluded):
        raise DataError("criterion='mape' needs years to test on that are not excluded: set test=.")
    partitions = _partitions(groupings, list(window), flag(separate, "separate"))
    fitted = next(iter(window.values())).years
    unweighted = [year for year in excluded if year in fitted or year not in tested]
    alone = SeparateLeeCarter() if model._by_likelihood else ClassicalLeeCarter()
    scores, fits = {}, {}
    with warnings.catch_warnings(record=True) as caught:  # each would come once for every group
        warnings.simplefilter("always")
        for group in dict.fromkeys(
            g for each in partitions.values() for g in sorted(each, key=sorted)
        ):
            chosen: MultiModel = _within(model, group) if len(group) > 1 else alone
            data = {name: each for name, each in window.items() if name in group}
            fit = fits[group] = early = chosen.fit(data, exclude_years=unweighted, engine=engine)
            if len(train) < len(fit.years):
                before = [year for year in excluded if year in train]
                early = chosen.fit(data, years=train, exclude_years=before, engine=engine)
            mape = _hold_out(early, held_out, excluded, jump_off)
            scores[group] = fit.by_population.assign(mape=mape, converged=fit.converged)
    for message, category in dict.fromkeys((str(w.message), w.category) for w in caught):
        warn(message, category)

    rows = {
        label: pd.concat(map(scores.get, each)).loc[list(window)]
        for label, each in partitions.items()
    }
    for label, part in rows.items():
        part["bic"] = part["npar"] * math.log(part["nobs"].sum()) - 2 * part["loglik"]
        part.insert(0, "group", [_describe(partitions[label], name) for name in window])
    table = _rank(rows, partitions, criterion)
    deviances = {
        label: math.fsum(fits[g].full_deviance for g in each) for label, each in partitions.items()
    }
    # Li-Lee's common factor vanishes under the null, where the statistic is not chi-squared.
    testable = model._by_likelihood and len(model._terms) == 1
    any_fit = next(iter(fits.values()))
    return GroupingComparison(
        table,
        pd.concat({label: rows[label] for label in table.index}, names=["grouping"]),
        _likelihood_ratios(table, partitions if testable else {}, deviances),
        model.name,
        criterion,
        tested,
        any_fit.engine,
        any_fit.versions,
    )


def _windows(
    populations: Populations, ages: Selection, years: Selection, test: Selection
) -> tuple[dict[str, MortalityData], list[int], dict[str, MortalityData]]:
    """The data to fit, the years of the fit that is forecast, and the data to test it on."""
    if test is None or (isinstance(test, Integral) and test < 1000):
        window = common_window(populations, ages, years)
        fitted = next(iter(window.values())).years.tolist()
        if test is None:
            return window, fitted, {}
        if whole(test, "test") > len(fitted) - 3:
            raise DataError(
                f"The years {spans(fitted)} are too few to hold out {test}: lower test=."
            )
        split = len(fitted) - int(test)
        return window, fitted[:split], common_window(window, None, fitted[split:])
    held_out = common_window(populations, ages, test)
    first = int(next(iter(held_out.values())).years[0])
    if years is None:
        earlier = {name: each.years[each.years < first] for name, each in populations.items()}
        if not all(map(len, earlier.values())):
            raise DataError(
                f"There are no years to fit before {first}: choose later ones as test=."
            )
        populations = {name: each.select(years=earlier[name]) for name, each in populations.items()}
    window = common_window(populations, ages, years)
    fitted = next(iter(window.values())).years.tolist()
    if fitted[-1] >= first:
        raise DataError(f"The test years must come after the fitted ones, {spans(fitted)}.")
    return window, fitted, held_out


def _partitions(groupings: object, names: list[str], separate: bool) -> dict[str, Partition]:
    """Each grouping as a set of groups that holds every population once."""
    shape = "groupings must be a dict of lists of lists of names, as {'all': [['a', 'b']]}"
    if not isinstance(groupings, Mapping) or not groupings:
        raise DataError(f"{shape}.")
    partitions = {}
    for label, groups in groupings.items():
        groups = list(groups) if _is_list(groups) else [groups]
        if not isinstance(label, str) or not all(map(_is_list, groups)):
            raise DataError(f"{shape}, but it has {label!r}: {groups!r}.")
        groups = [[choice(name, f"Each name in {label!r}", names) for name in g] for g in groups]
        times = Counter(name for group in groups for name in group)
        if repeated := [name for name in times if times[name] > 1]:
            raise DataError(f"{label!r} names {repeated[0]!r} more than once: put it in one group.")
        groups += [[name] for name in names if name not in times]
        partitions[label] = frozenset(frozenset(group) for group in groups if group)
    apart = frozenset(frozenset([name]) for name in names)
    if separate and apart not in partitions.values():
        if _SEPARATE in partitions:
            raise DataError(f"The label {_SEPARATE!r} is kept for separate fits: choose another.")
        partitions[_SEPARATE] = apart
    return partitions


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _within(model: MultiModel, group: frozenset[str]) -> MultiModel:
    """The model with only that group's population weights."""
    if isinstance(model, LiLee) and isinstance(given := model.population_weights, Mapping):
        return replace(model, population_weights={k: w for k, w in given.items() if k in group})
    return model


def _describe(partition: Partition, name: str) -> str:
    return next(" + ".join(sorted(group)) for group in partition if name in group)


def _hold_out(
    fit: MultiFit, held_out: Populations, excluded: list[int], jump_off: JumpOff
) -> list[float]:
    """Each population's MAPE in the test years; NaN if there are none or the fit failed."""
    if not held_out or not fit.converged:
        return [np.nan] * len(fit.names)
    grid = held_out[fit.names[0]].grid
    with warnings.catch_warnings():  # coherence is about the far future, not these few years
        warnings.simplefilter("ignore", ConvergenceWarning)
        forecasts = fit.forecast(int(grid.years[-1] - fit.years[-1]), jump_off=jump_off)
    scores, counted = [], ~np.isin(grid.years, excluded)
    for name, forecast in forecasts.items():
        crude = held_out[name].m.to_numpy()
        if (gaps := np.isnan(crude) & counted).any():
            warn(f"The MAPE of {name} has no crude rate at {grid.name_cells(gaps)}.", DataWarning)
        rates = forecast.rates[grid.years].to_numpy()
        errors = percentage_errors(rates, np.where(counted, crude, np.nan), grid, name)
        scores.append(float(pd.Series(errors.ravel()).mean()))
    return scores


def _rank(
    rows: Mapping[str, pd.DataFrame], partitions: Mapping[str, Partition], criterion: str
) -> pd.DataFrame:
    totals = {
        label: {"groups": len(partitions[label])}
        | {column: math.fsum(part[column]) for column in _SUMMED}
        | {"mape": math.fsum(part["mape"]) / len(part), "converged": part["converged"].all()}
        for label, part in rows.items()
    }
    table = pd.DataFrame.from_dict(totals, orient="index").rename_axis("grouping")
    table = table.round({"npar": 0}).astype({"npar": int, "nobs": int})
    rising = [False, criterion != "loglik", True]
    table = table.sort_values(["converged", criterion, "grouping"], ascending=rising)
    return table.assign(rank=np.arange(1, len(table) + 1))


def _likelihood_ratios(
    table: pd.DataFrame, partitions: Mapping[str, Partition], deviances: Mapping[str, float]
) -> pd.DataFrame:
    """Test each grouping against each one that only splits its groups."""
    rows = []
    labels = [label for label in table.index[table["converged"]] if label in partitions]
    for pooled, split in permutations(labels, 2):
        nested = all(any(part <= g for g in partitions[pooled]) for part in partitions[split])
        null, full = table.loc[pooled], table.loc[split]
        if nested and (df := full["npar"] - null["npar"]) > 0:
            statistic, spare = 2 * (full["loglik"] - null["loglik"]), full["nobs"] - full["npar"]
            dispersion = deviances[split] / spare if spare > 0 else np.nan
            scaled = fdtrc(df, spare, statistic / df / dispersion)
            rows.append((pooled, split, statistic, df, chdtrc(df, statistic), dispersion, scaled))
    columns = ["pooled", "split", "statistic", "df", "p_value", "dispersion", "p_value_dispersed"]
    return pd.DataFrame(rows, columns=columns)
