"""One way to fit and project any kind of model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from pystmomo.checks import choice, flag, whole
from pystmomo.data.labels import Selection
from pystmomo.data.mortality import MortalityData, require_data
from pystmomo.disparity import BayesianLiLee
from pystmomo.errors import ConvergenceError, DataError
from pystmomo.gapc.model import Model
from pystmomo.multi.model import MultiModel
from pystmomo.multi.populations import Populations, common_window
from pystmomo.parallel import next_seed
from pystmomo.projection import Forecast, Scenarios
from pystmomo.projection.processes import Process
from pystmomo.results import Array

AnyModel = Model | MultiModel | BayesianLiLee
Data = MortalityData | Populations
EngineName = Literal["auto", "stmomo", "gnm", "native"]
Options = Mapping[str, Mapping[str, Any]]

_PROJECTION = ("period", "cohort", "specific", "jump_off", "force")
_SAMPLER = ("draws", "chains", "burn_in", "thin")


@dataclass(frozen=True)
class Candidate:
    """A named model, with the options of its fit and projection."""

    name: str
    model: AnyModel
    options: dict[str, Any]

    @property
    def joint(self) -> bool:
        """Whether it is fitted to all the populations at once."""
        return not isinstance(self.model, Model)

    @property
    def sampled(self) -> bool:
        """Whether its fit is a posterior sample, with no likelihood or central forecast."""
        return isinstance(self.model, BayesianLiLee)

    def groups(self, names: Iterable[str]) -> list[tuple[str, ...]]:
        """The populations of each of its fits."""
        return [tuple(names)] if self.joint else [(name,) for name in names]

    def fit(
        self,
        data: Populations,
        excluded: Iterable[int] = (),
        weights: Mapping[str, Array] | None = None,
        seed: int | None = None,
    ) -> Any:
        """Fit one of its `groups`. Excluded years outside the data are passed over."""
        first = next(iter(data))
        left_out = [year for year in excluded if year in data[first].years]
        if isinstance(self.model, BayesianLiLee):
            if set(data) != {"male", "female"}:
                raise DataError("BayesianLiLee needs the populations 'male' and 'female' alone.")
            years = [year for year in data[first].years if year not in left_out]
            sampler = self._pick(*_SAMPLER) | {"seed": seed, "progress": False}
            return self.model.fit(data["male"], data["female"], years=years, **sampler)
        shared = self._pick("clip") | {"exclude_years": left_out}
        engine = self.options["engine"]
        if engine in ("stmomo", "gnm"):  # both mean R, where each kind of model has one engine
            engine = "gnm" if self.joint else "stmomo"
        if isinstance(self.model, Model):
            own = None if weights is None else weights[first]
            return self.model.fit(data[first], weights=own, engine=engine, **shared)
        tables = None if weights is None else {name: weights[name] for name in data}
        return self.model.fit(data, weights=tables, engine=engine, **shared)

    def require_convergence(self, fit: Any) -> None:
        """Raise the fit's own account of why it did not converge, unless `force` is set."""
        if not fit.converged and not self.options.get("force"):
            raise ConvergenceError(why_not_converged(fit))

    def forecast(self, fit: Any, group: tuple[str, ...], horizon: int) -> dict[str, Forecast]:
        """The central projection of each population of a fit."""
        found = fit.forecast(horizon, **self._projection)
        return dict(found) if self.joint else {group[0]: found}

    def simulate(
        self,
        fit: Any,
        group: tuple[str, ...],
        n: int,
        horizon: int,
        seed: int,
        bootstrap: int = 0,
        n_jobs: int | None = 1,
    ) -> dict[str, Scenarios]:
        """`n` paths of each population, shared equally among `bootstrap` refits, if any."""
        if self.sampled:
            return dict(fit.simulate(n, horizon, seed=seed))
        workers = {"n_jobs": n_jobs, "progress": False}
        if bootstrap:
            fit = fit.bootstrap(bootstrap, seed=seed, **self._pick("force"), **workers)
            n, seed = n // bootstrap, next_seed(seed)
        found = fit.simulate(n, horizon, seed=seed, **self._projection, **workers)
        return dict(found) if self.joint else {group[0]: found}

    @property
    def _projection(self) -> dict[str, Any]:
        return self._pick("period", "specific" if self.joint else "cohort", "jump_off", "force")

    def _pick(self, *names: str) -> dict[str, Any]:
        return {name: self.options[name] for name in names if name in self.options}


def read_candidates(
    models: Mapping[str, AnyModel],
    shared: Mapping[str, Any],
    options: Options | None = None,
    fixed: tuple[str, ...] = (),
) -> list[Candidate]:
    """Check the models and all their options now, so that a slip is not taken for a failed fit.

    `options` overrides `shared` model by model, except in the `fixed` ones.
    """
    if not isinstance(models, Mapping) or not models:
        raise DataError("models must be a dict by name, such as {'LC': LeeCarter(), 'APC': APC()}.")
    if options is not None and not isinstance(options, Mapping):
        raise DataError("options must be a dict by model, such as {'M7': {'jump_off': 'actual'}}.")
    known = ("engine", "clip", *_PROJECTION)
    _check_options(shared, known)
    for name in options or {}:
        choice(name, "Each key of options", models)
    candidates = []
    for name, model in models.items():
        if not isinstance(name, str) or not isinstance(model, AnyModel):
            raise DataError(
                f"Give each model a name and its brackets, as in {{'LC': LeeCarter()}}, "
                f"not {name!r}: {model!r}."
            )
        candidate, own = Candidate(name, model, {}), (options or {}).get(name, {})
        unused = (*fixed, "cohort" if candidate.joint else "specific")
        usable = [option for option in known if option not in unused]
        _check_options(own, ("force", *_SAMPLER) if candidate.sampled else usable)
        candidates.append(replace(candidate, options={**shared, **own}))
    return candidates


def _check_options(options: Mapping[str, Any], known: Iterable[str]) -> None:
    if not isinstance(options, Mapping):
        raise DataError(f"A model's options must be a dict, not {options!r}.")
    for name, value in options.items():
        if name not in known:
            raise TypeError(f"There is no option {name!r} here. Choose from {', '.join(known)}.")
        if name == "engine":
            choice(value, name, ("auto", "stmomo", "gnm", "native"))
        elif name == "jump_off":
            choice(value, name, ("fit", "actual"))
        elif name == "force":
            flag(value, name)
        elif name in ("clip", *_SAMPLER):
            whole(value, name, minimum=0)
        else:
            parts = list(value.values()) if isinstance(value, Mapping) else value
            parts = parts if isinstance(parts, list | tuple) else [parts]
            if not all(isinstance(part, Process) for part in parts):
                raise DataError(
                    f"{name} must be RandomWalk(), ARIMA(p, d, q) or AutoARIMA(), not {value!r}."
                )


def read_populations(data: Data, ages: Selection, years: Selection) -> dict[str, MortalityData]:
    """One population or several as a dict by name, on the same ages and years."""
    if isinstance(data, Mapping):
        return common_window(data, ages, years)
    return {require_data(data).name or "data": data.select(ages, years)}


def why_not_converged(fit: Any) -> str:
    """A fit's own diagnosis."""
    notes = getattr(fit, "problems", None) or [n for n in fit.notes if "did not converge" in n]
    return " ".join(notes)
