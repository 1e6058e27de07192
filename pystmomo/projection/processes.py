"""The time-series processes that carry a period or cohort index into the future.

These are specifications only; `pystmomo.projection.dynamics.estimate` fits them.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias

from pystmomo.checks import choice, flag, whole
from pystmomo.errors import DataError

__all__ = ["ARIMA", "AutoARIMA", "Process", "RandomWalk"]

_LONGEST_LOOKBACK = 1_000


def _check_lookback(process: Process) -> None:
    if process.lookback is not None:
        object.__setattr__(process, "lookback", whole(process.lookback, "lookback"))
        if process.lookback > _LONGEST_LOOKBACK:
            raise DataError(
                f"lookback is a number of years, not a calendar year such as {process.lookback}. "
                "To start from a year, count the fitted years from it to the last."
            )


@dataclass(frozen=True, kw_only=True)
class RandomWalk:
    """A random walk with drift, with shocks correlated across the indices.

    k(t) = k(t - 1) + drift + e(t), where e(t) is multivariate normal (Lee and Carter 1992;
    Cairns, Blake and Dowd 2006). The drift is the mean of the one-year changes, and the
    covariance of e(t) is their sample covariance. In R: ``StMoMo::mrwd``.

    Parameters
    ----------
    lookback
        Estimate from this many of the latest years; all of them by default. In R:
        ``kt.lookback``.
    gaps
        How the drift treats missing years. ``"skip"`` leaves out the change across a gap, as
        StMoMo does. ``"span"`` counts it: drift = (last - first) / years between. The covariance
        is the same either way. As the process of a cohort index, or in a list with one for each
        period index, a random walk is ``ARIMA(0, 1, 0)``, which always counts it.

    Examples
    --------
    >>> import pystmomo as ps
    >>> ps.RandomWalk(lookback=30)
    RandomWalk(lookback=30, gaps='skip')
    """

    lookback: int | None = None
    gaps: Literal["skip", "span"] = "skip"

    def __post_init__(self) -> None:
        _check_lookback(self)
        choice(self.gaps, "gaps", ("skip", "span"))


@dataclass(frozen=True)
class ARIMA:
    """An ARIMA(p, d, q) process for each index, independent of the others.

    With w(t) the index differenced d times, less a constant (Box and Jenkins 1970),

        w(t) = ar1 w(t-1) + ... + arp w(t-p) + e(t) + ma1 e(t-1) + ... + maq e(t-q).

    It is fitted by exact Gaussian maximum likelihood, with a stationary autoregressive part.
    Missing years are allowed. In R: ``forecast::Arima(order = c(p, d, q))``.

    Parameters
    ----------
    p, d, q
        The numbers of autoregressive terms, differences and moving-average terms.
    constant
        Whether to estimate the constant: a mean for d = 0 and a drift for d = 1. There is none
        for d of 2 or more. In R: ``include.constant``.
    lookback
        Estimate from this many of the latest years or cohorts; all of them by default. Cohorts
        that were clipped from the fit count. In R: ``kt.lookback`` and ``gc.lookback``.

    Examples
    --------
    >>> import pystmomo as ps
    >>> ps.ARIMA(2, 0, 0, constant=False)
    ARIMA(p=2, d=0, q=0, constant=False, lookback=None)
    """

    p: int
    d: int
    q: int
    _: KW_ONLY
    constant: bool = True
    lookback: int | None = None

    def __post_init__(self) -> None:
        for name in ("p", "d", "q"):
            object.__setattr__(self, name, whole(getattr(self, name), name, minimum=0))
        object.__setattr__(self, "constant", flag(self.constant, "constant"))
        _check_lookback(self)


@dataclass(frozen=True)
class AutoARIMA:
    """An ARIMA process whose orders are chosen for each index from its history.

    KPSS tests at 5% choose up to two differences. A stepwise search over p and q up to 5, with
    and without a constant, then minimises an information criterion, passing over models with a
    root near the unit circle (Hyndman and Khandakar 2008). Each bootstrap replicate makes its
    own choice. In R: ``forecast::auto.arima`` with its defaults.

    Parameters
    ----------
    criterion
        ``"aicc"``, ``"aic"`` or ``"bic"``. In R: ``ic``.
    lookback
        Estimate from this many of the latest years or cohorts; all of them by default.

    Examples
    --------
    >>> import pystmomo as ps
    >>> ps.AutoARIMA(criterion="bic")
    AutoARIMA(criterion='bic', lookback=None)
    """

    criterion: Literal["aicc", "aic", "bic"] = "aicc"
    _: KW_ONLY
    lookback: int | None = None

    def __post_init__(self) -> None:
        choice(self.criterion, "criterion", ("aicc", "aic", "bic"))
        _check_lookback(self)


Process: TypeAlias = RandomWalk | ARIMA | AutoARIMA
