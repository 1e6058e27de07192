"""The names of the model's parameters, and their places in a table of draws."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from pystmomo.data.grid import Grid
from pystmomo.disparity.gibbs import State
from pystmomo.disparity.panel import SEXES
from pystmomo.results import Array, Frozen


@dataclass(frozen=True, eq=False)
class Layout(Frozen):
    """Which parameters a fit has. The indices' first year is 0 by definition, and is not one."""

    grid: Grid
    terms: tuple[str, ...]  # "common", and then the groups that have an index
    term: Array  # (age,): a position in `terms`; 0 for a stable age
    year_groups: tuple[str, ...]

    @property
    def autoregressive(self) -> bool:
        """Whether the last term is."""
        return self.terms[-1] == "autoregressive"

    def axes(self) -> dict[str, dict[str, list[int] | list[str]]]:
        """The labelled axes of each family of parameters, in the table's order."""
        terms, sexes, ages = list(self.terms), list(SEXES), self.grid.ages.tolist()
        families: dict[str, dict[str, list[int] | list[str]]] = {
            "drift": {"term": terms},
            "phi": {},
            "sigma2": {"term": terms},
            "s2": {"sex": sexes, "year_group": list(self.year_groups)},
            "ax": {"sex": sexes, "age": ages},
            "common_bx": {"age": ages},
            "bx": {"grouped_age": self.grid.ages[self.term > 0].tolist()},
            "kt": {"term": terms, "year": self.grid.years[1:].tolist()},
        }
        if not self.autoregressive:
            del families["phi"]
        if len(terms) == 1:
            del families["bx"]
        return families

    def names(self) -> list[str]:
        """A name for each column, such as `phi` or `ax[male,65]`."""
        return [
            f"{family}[{','.join(map(str, labels))}]" if labels else family
            for family, axes in self.axes().items()
            for labels in product(*axes.values())
        ]

    def pack(self, sample: State) -> Array:
        """Values with any leading axes, side by side along the last."""
        parts = vars(sample) | {
            "phi": sample.phi[..., -1],
            "bx": sample.bx[..., self.term > 0],
            "kt": sample.kt[..., 1:, :].swapaxes(-1, -2),
        }
        leading = sample.drift.shape[:-1]
        return np.concatenate([parts[name].reshape(*leading, -1) for name in self.axes()], axis=-1)

    def split(self, values: Array) -> dict[str, Array]:
        """A view of each family in packed values, with its own axes last."""
        families, start = {}, 0
        for name, axes in self.axes().items():
            shape = tuple(map(len, axes.values()))
            stop = start + math.prod(shape)
            families[name] = values[..., start:stop].reshape(values.shape[:-1] + shape)
            start = stop
        return families

    def unpack(self, values: Array) -> State:
        """The inverse of `pack`."""
        parts = self.split(values)
        phi, bx = np.ones_like(parts["drift"]), np.zeros_like(parts["common_bx"])
        phi[..., -1] = parts.get("phi", 1.0)
        bx[..., self.term > 0] = parts.get("bx", 0.0)
        kt = np.insert(parts["kt"].swapaxes(-1, -2), 0, 0.0, axis=-2)
        return State(**parts | {"phi": phi, "bx": bx, "kt": kt})
