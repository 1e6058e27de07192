"""The model confidence set of Hansen, Lunde and Nason (2011), computed by the package arch."""

from __future__ import annotations

import math
import warnings

import numpy as np
import pandas as pd

from pystmomo.checks import choice, fraction, whole
from pystmomo.errors import DataError, DataWarning, PystmomoError, warn
from pystmomo.parallel import generator, resolve_seed

MIN_ORIGINS = 5
_FEW_BLOCKS = 4
# Among seven equally good models, a 90% set held a given one about 85% of the time with this many
# origins for each that overlaps, and 70% with a third as many.
_ORIGINS_AN_OVERLAP = 20


def confidence_set(
    losses: pd.DataFrame,
    overlap: int,
    level: float,
    replicates: int,
    block_size: int | None,
    method: str,
    seed: int | None,
) -> pd.DataFrame:
    """Test `losses`, origin by model. `overlap` is how many origins forecast the same year."""
    size, seed = 1 - fraction(level, "level"), resolve_seed(seed)
    replicates = whole(replicates, "replicates")
    choice(method, "method", ("R", "max"))
    if len(losses) < MIN_ORIGINS:
        raise DataError(
            f"A confidence set needs at least {MIN_ORIGINS} rolling origins, and 20 or more to be "
            f"reliable, not {len(losses)}. Back-test with origins=, such as '1985:2005'."
        )
    sound = losses.loc[:, np.isfinite(losses).all()]
    if sound.shape[1] < 2:
        raise DataError("A confidence set needs two models that have a score at every origin.")
    if block_size is None:
        block_size = min(max(math.isqrt(len(losses)), overlap), len(losses) // 2)
    elif (block_size := whole(block_size, "block_size")) >= len(losses):
        raise DataError(f"block_size must be below the number of origins, {len(losses)}.")
    try:
        from arch.bootstrap import MCS
    except ImportError as error:
        raise PystmomoError(
            f"The model confidence set needs the package arch, which cannot be imported ({error}). "
            "Run `pip install arch`."
        ) from error
    if len(losses) < (needed := max(_FEW_BLOCKS * block_size, _ORIGINS_AN_OVERLAP * overlap)):
        warn(
            "The confidence set is likely to be too small, and so to leave out the best model "
            f"more often than {100 * size:g}% of the time: errors like these need about {needed} "
            f"origins, not {len(losses)}. Use more origins or a shorter horizon.",
            DataWarning,
        )
    # Two forms of one model differ by rounding alone, which the test would take for evidence.
    values = sound.to_numpy().T
    alike = np.isclose(values[:, None], values[None], rtol=1e-6, atol=0).all(axis=2)
    distinct, twin = np.unique(alike.argmax(axis=1), return_inverse=True)
    p_values = np.ones(len(distinct))
    if len(distinct) > 1:
        rng = generator(seed, "confidence set")
        test = MCS(values[distinct].T, size, replicates, block_size, method, seed=rng)
        with warnings.catch_warnings():  # an uncompiled arch is quite fast enough for this
            warnings.filterwarnings("ignore", r"\s*numba is not available")
            test.compute()
        p_values = test.pvalues["Pvalue"].sort_index().to_numpy()
    table = pd.DataFrame({"loss": losses.mean(skipna=False)})
    table["p_value"] = pd.Series(p_values[twin], sound.columns)
    return table.assign(included=table["p_value"] > round(size, 12))
