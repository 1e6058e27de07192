"""The four types of gap, and the contiguous bands of ages that best match a pattern of them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations

import numpy as np

TYPES = ("widening", "narrowing", "autoregressive", "stable")

# What an age of each type (row) scores in a band of each type (column). The two stationary types
# agree on the long run, so each is half right for the other.
_SCORES = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0.5], [0, 0, 0.5, 1]])


def best_bands(types: Sequence[str], min_width: int) -> dict[str, slice]:
    """Cut the ages into bands, at most one a type, with the best score; ties go to fewer bands."""
    n = len(types)
    scores = _SCORES[[TYPES.index(kind) for kind in types]]
    totals = np.vstack([np.zeros(len(TYPES)), scores.cumsum(axis=0)]).T
    edges = np.arange(n + 1)
    wide_enough = edges - edges[:, None] >= min(min_width, n)
    # gains[type][i, j] is the score of one band over the positions from i up to j.
    gains = [np.where(wide_enough, total - total[:, None], -np.inf) for total in totals]

    def cut(order: tuple[int, ...]) -> tuple[float, dict[str, slice]]:
        best, starts = np.where(edges == 0, 0.0, -np.inf), []
        for kind in order:
            options = best[:, None] + gains[kind]
            best = options.max(axis=0)
            starts.append(options.argmax(axis=0))
        bands, stop = {}, n
        for kind, start in zip(order[::-1], starts[::-1], strict=True):
            bands[TYPES[kind]] = slice(int(start[stop]), stop)
            stop = int(start[stop])
        return float(best[n]), bands

    orders = (order for size in range(1, 5) for order in permutations(range(len(TYPES)), size))
    _, bands = max(map(cut, orders), key=lambda candidate: candidate[0])
    return {kind: bands[kind] for kind in TYPES if kind in bands}
