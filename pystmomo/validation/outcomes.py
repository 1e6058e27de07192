"""Carrying on when one model fails, and setting out what became of each in a table."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pystmomo.errors import ConvergenceWarning, PystmomoError, RUnavailableError, warn


@dataclass
class Outcome:
    """Why a piece of work failed, if it did, and what it warned of."""

    reason: str = ""
    warned: list[tuple[str, type[Warning]]] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        """The warnings, less the one that is the reason."""
        return [text for text in dict(self.warned) if text not in self.reason]


@contextmanager
def recording(outcome: Outcome) -> Iterator[None]:
    """Record any warnings, and let none through."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    outcome.warned += [(str(each.message), each.category) for each in caught]


@contextmanager
def attempt(outcome: Outcome, failure: str = "") -> Iterator[None]:
    """Record an error, after the words `failure`, and any warnings, and let neither through."""
    with recording(outcome):
        try:
            yield
        except RUnavailableError:  # no fault of the model, and a named engine never falls back
            raise
        except PystmomoError as error:
            outcome.reason = f"{failure}{error}"
        except Exception as error:  # noqa: BLE001 (a custom model runs the user's own code)
            outcome.reason = f"{failure}{type(error).__name__}: {error}"


def reissue(outcomes: Iterable[Outcome]) -> None:
    """Give each warning once. Those about one model's convergence stay in that model's notes."""
    for message, category in dict.fromkeys(each for o in outcomes for each in o.warned):
        if not issubclass(category, ConvergenceWarning):
            warn(message, category)


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    """Sort a table with several keys by its numbers, and by its names as they first appear.

    The index is rebuilt in that order, or pandas would warn at each `.loc` that it is unsorted.
    """
    if table.index.nlevels == 1:
        return table
    keys = [table.index.get_level_values(name) for name in table.index.names]
    pairs = [pd.factorize(key, sort=key.dtype.kind in "iu") for key in keys]
    order = np.lexsort([codes for codes, _ in reversed(pairs)])
    levels, codes = [level for _, level in pairs], [codes[order] for codes, _ in pairs]
    return table.iloc[order].set_axis(pd.MultiIndex(levels, codes, names=table.index.names))


def join_reasons(reasons: Iterable[tuple[str, str]]) -> str:
    """Join (place, text) pairs, giving each text once, after all the places where it holds."""
    places: dict[str, dict[str, None]] = {}
    for place, text in reasons:
        if text:
            places.setdefault(text, {})[place] = None
    return " ".join(
        f"{', '.join(where)}: {text}" if any(where) else text for text, where in places.items()
    )
