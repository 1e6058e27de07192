"""Forecasting years that were held out of the fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from pystmomo import parallel
from pystmomo.checks import choice, count, flag, fraction, listing, spans, whole
from pystmomo.data.labels import Selection
from pystmomo.data.mortality import MortalityData
from pystmomo.data.scales import Scale, convert
from pystmomo.errors import DataError, DataWarning, warn
from pystmomo.multi.measures import percentage_errors
from pystmomo.projection import Scenarios
from pystmomo.results import Array, python_versions
from pystmomo.validation.backtest_result import Backtest
from pystmomo.validation.candidates import (
    AnyModel,
    Candidate,
    Data,
    EngineName,
    Options,
    read_candidates,
    read_populations,
)
from pystmomo.validation.outcomes import Outcome, attempt, reissue
from pystmomo.validation.scoring import crps
from pystmomo.validation.years import Split, read_splits, read_years, shared_years

_PREDICTED = ("forecast", "lower", "upper", "crps")
_SCALES: tuple[Literal["m", "q"], ...] = ("m", "q")
_BLOCK_VALUES = 2_000_000


@dataclass(frozen=True)
class _Settings:
    scale: Literal["m", "q"]
    point: str
    n: int
    bootstrap: int
    level: float
    noise: bool
    excluded: list[int]
    seed: int
    n_jobs: int | None


@dataclass(frozen=True)
class _Run:
    """One fit's predictions by population, each shaped (scale, `_PREDICTED`, age, test year)."""

    predictions: dict[str, Array]
    outcome: Outcome
    engine: str
    versions: dict[str, str]


def backtest(
    models: Mapping[str, AnyModel],
    data: Data,
    ages: Selection = None,
    *,
    train: Selection = None,
    test: Selection = None,
    origins: Selection = None,
    horizon: int | None = None,
    window: int | None = None,
    scale: Literal["m", "q"] = "m",
    point: Literal["central", "mean"] = "central",
    n: int = 1000,
    bootstrap: int = 0,
    level: float = 0.95,
    noise: bool = False,
    clip: int = 0,
    exclude_years: Selection = None,
    seed: int | None = 1,
    options: Options | None = None,
    engine: EngineName = "auto",
    n_jobs: int | None = None,
    progress: bool | None = None,
    **projection: Any,
) -> Backtest:
    """Fit models to early years, and score their forecasts against later crude rates.

    A fit is handed its training years alone. A model that fails is a row with its reason.

    Parameters
    ----------
    data
        One population, or a dict of them by name.
    train, test
        The years to fit and to score. Each defaults to all those before, or after, the other.
        A number for `test`, such as 10, holds out that many of the last years. With `origins`
        they limit the years that may be used.
    origins, horizon, window
        Rolling origins: the last training year of each fit. Each is scored on the next `horizon`
        years (by default all), and fitted to `window` years (by default all up to the origin).
    scale
        Score central rates "m" or probabilities "q", whatever the models' links. The result's
        `.m` and `.q` score the same fits and paths on either.
    point
        Score the "central" forecast, or the "mean" of the simulated paths.
    n, level
        The paths that give coverage, width and CRPS (0 for none), and the intervals' level.
    bootstrap
        Share the paths among this many refits, to add the uncertainty of the parameters. `n` is
        rounded up to a multiple of it.
    noise
        Add Poisson noise on the test years' exposures to the intervals, since crude rates have it.
    exclude_years
        Years that are neither fitted nor scored, such as "2020:2022".
    seed
        Fixed by default, so that a verdict can be repeated. None draws one.
    options
        Some models' own `clip`, `engine` or projection options, as {"M7": {"clip": 3}}.
    **projection
        `period`, `cohort`, `specific`, `jump_off` and `force`, for the models that take them.

    Examples
    --------
    >>> import pystmomo as ps
    >>> models, data = {"LC": ps.LeeCarter(), "CBD": ps.CBD()}, ps.load_example("england_wales")
    >>> result = ps.backtest(models, data, "55:89", test="2002:2011", engine="native")
    >>> result.scores.shape[0], result.by_horizon.loc["LC", "mape"].shape
    (2, (10,))
    """
    candidates = read_candidates(models, {"engine": engine, "clip": clip, **projection}, options)
    held = shared_years(data)
    excluded = read_years(exclude_years, "exclude_years", held)
    splits = read_splits(held, train, test, origins, horizon, window, excluded)
    needed = sorted({year for split in splits for year in (*split.train, *split.test)})
    populations = read_populations(data, ages, needed)
    if smoothed := [name for name, each in populations.items() if "year" in each.graduated]:
        warn(
            f"{listing(smoothed)}: the data are graduated across years, so the training years hold "
            "part of the test years, and the scores flatter every model. Back-test the crude data.",
            DataWarning,
        )
    n, bootstrap = whole(n, "n", minimum=0), whole(bootstrap, "bootstrap", minimum=0)
    settings = _Settings(
        choice(scale, "scale", _SCALES),
        choice(point, "point", ("central", "mean")),
        n + -n % max(bootstrap, 1),
        bootstrap,
        fraction(level, "level"),
        flag(noise, "noise"),
        excluded,
        parallel.resolve_seed(seed),
        n_jobs if bootstrap else 1,  # workers go to the refits if there are any, else to the fits
    )
    if not n and (bootstrap or noise or point == "mean"):
        raise DataError("bootstrap, noise and point='mean' need simulated paths: raise n above 0.")
    tested = sorted({year for split in splits for year in split.test})
    observed = {name: _observed(each, tested, settings) for name, each in populations.items()}

    plan = [(c, s, group) for c in candidates for s in splits for group in c.groups(populations)]
    tasks = [(c, {name: populations[name] for name in g}, s, settings) for c, s, g in plan]
    runs = parallel.run(
        _run, tasks, n_jobs=1 if bootstrap else n_jobs, progress=progress, label="Back-test"
    )
    reissue(run.outcome for run in runs)

    cells: dict[str, list[pd.DataFrame]] = {each: [] for each in _SCALES}
    fits, versions = [], python_versions()
    for (candidate, split, _), run in zip(plan, runs, strict=True):
        versions |= run.versions
        for name, values in run.predictions.items():
            keys = {"model": candidate.name, "population": name, "origin": split.train[-1]}
            for each, predicted in zip(_SCALES, values, strict=True):
                cells[each].append(_long(keys, observed[name][each][split.test], predicted))
            said = {"reason": run.outcome.reason, "notes": " ".join(run.outcome.notes)}
            fits.append(keys | {"first_year": split.train[0], "engine": run.engine} | said)
    return Backtest(
        {each: pd.concat(parts, ignore_index=True) for each, parts in cells.items()},
        pd.DataFrame(fits),
        scale,
        point,
        settings.n,
        settings.bootstrap,
        settings.level,
        settings.noise,
        settings.seed,
        ", ".join(sorted({run.engine for run in runs} - {""})),
        versions,
    )


def _observed(
    data: MortalityData, years: list[int], settings: _Settings
) -> dict[str, pd.DataFrame]:
    """The crude rates on each scale, with NaN, and a warning, where there can be no score."""
    data = data.select(years=years)
    grid, tables = data.grid, {scale: np.array(getattr(data, scale)) for scale in _SCALES}
    if grid.open_age:
        tables["q"][-1] = np.nan  # q is 1 there by definition, which would flatter every model
    crude = tables[settings.scale]
    if (gaps := np.isnan(crude)).all():
        raise DataError(
            f"{data.name}: there are no crude rates in {spans(years)} to score against."
        )
    if gaps.any():
        warn(
            f"{data.name}: the scores leave out {count(int(gaps.sum()), 'cell')} with no crude "
            f"{settings.scale} to forecast: {grid.name_cells(gaps)}.",
            DataWarning,
        )
    percentage_errors(crude, crude, grid, data.name)  # for its warning of cells without deaths
    return {scale: grid.frame(values) for scale, values in tables.items()}


def _run(
    candidate: Candidate, data: Mapping[str, MortalityData], split: Split, settings: _Settings
) -> _Run:
    group, outcome, fit = tuple(data), Outcome(), None
    horizon, shape = split.test[-1] - split.train[-1], (len(data[group[0]].ages), len(split.test))
    found = {name: np.full((len(_SCALES), len(_PREDICTED), *shape), np.nan) for name in group}
    with attempt(outcome):
        training = {name: each.select(years=split.train) for name, each in data.items()}
        fit = candidate.fit(training, settings.excluded, seed=settings.seed)
        candidate.require_convergence(fit)
        if settings.n:
            how = settings.seed, settings.bootstrap, settings.n_jobs
            horizon = split.test[-1] - int(fit.years[-1])
            for name, paths in candidate.simulate(fit, group, settings.n, horizon, *how).items():
                actual = data[name].select(years=split.test)
                found[name][:] = [_score_paths(paths, actual, s, settings) for s in _SCALES]
        elif candidate.sampled:
            raise DataError("A Bayesian model forecasts by simulation: raise n above 0.")
        if settings.point == "central" and not candidate.sampled:
            for name, forecast in candidate.forecast(fit, group, horizon).items():
                found[name][:, 0] = [getattr(forecast, s)[split.test].to_numpy() for s in _SCALES]
        made = _SCALES.index(settings.scale), slice(3 if settings.n else 1)
        if not all(np.isfinite(each[made]).all() for each in found.values()):
            raise DataError(f"Some of its projected {settings.scale} are not finite.")
    if outcome.reason:
        found = {name: np.full_like(each, np.nan) for name, each in found.items()}
    return _Run(found, outcome, getattr(fit, "engine", ""), getattr(fit, "versions", {}))


def _score_paths(
    paths: Scenarios, actual: MortalityData, scale: Scale, settings: _Settings
) -> Array:
    """The paths' mean or median, their interval and their CRPS, a block of ages at a time."""
    grid, observed = actual.grid, getattr(actual, scale).to_numpy()
    exposures = np.nan_to_num(actual.to_central().exposure_array)
    rng, tail = parallel.generator(settings.seed, "crude rates"), (1 - settings.level) / 2
    scores = np.empty((len(_PREDICTED), *grid.shape))
    for part in parallel.blocks(len(grid.ages), _BLOCK_VALUES // (paths.n * len(grid.years))):
        rates = getattr(paths, scale).to_numpy(grid.ages[part], grid.years)
        centre = np.mean if settings.point == "mean" else np.median
        scores[0, part] = centre(rates, axis=0)
        if settings.noise:
            exposed = exposures[part]
            deaths = rng.poisson(paths.m.to_numpy(grid.ages[part], grid.years) * exposed)
            rows = np.arange(part.start, part.stop)[:, None]
            crude = deaths / np.where(exposed > 0, exposed, 1)
            rates = convert(crude, "m", scale, grid, rows)
        ordered = np.sort(np.moveaxis(rates, 0, -1).copy(), axis=-1)
        scores[1:3, part] = np.quantile(ordered, [tail, 1 - tail], axis=-1)
        scores[3, part] = crps(ordered, observed[part])
    return scores


def _long(keys: dict[str, Any], observed: pd.DataFrame, predictions: Array) -> pd.DataFrame:
    """A row for each cell that has a crude rate."""
    rows, columns = np.nonzero(observed.notna().to_numpy())
    years = observed.columns.to_numpy()[columns]
    place = {"year": years, "horizon": years - keys["origin"], "age": observed.index[rows]}
    values = dict(zip(_PREDICTED, predictions[:, rows, columns], strict=True))
    return pd.DataFrame(keys | place | {"observed": observed.to_numpy()[rows, columns]} | values)
