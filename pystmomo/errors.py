"""Exceptions and warnings. A message names the cause, the place and the remedy."""

from __future__ import annotations

import os
import sys
import warnings
from types import FrameType

__all__ = [
    "ConvergenceError",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "EngineWarning",
    "PystmomoError",
    "RError",
    "RUnavailableError",
]


class PystmomoError(Exception):
    """The base of every error that pystmomo raises on purpose."""


class DataError(PystmomoError, ValueError):
    """The data or an option cannot be used as given."""


class ConvergenceError(PystmomoError):
    """An estimate could not be found, or is too doubtful to project."""


class RError(PystmomoError):
    """R stopped with an error."""


class RUnavailableError(PystmomoError):
    """R, rpy2 or a needed R package is missing or broken."""


class DataWarning(UserWarning):
    """Some of the data were left out or need care."""


class ConvergenceWarning(UserWarning):
    """An estimate was returned, but should not be trusted as it stands."""


class EngineWarning(UserWarning):
    """A notice from or about the engine that did the work."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's line, however deep the call."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
