"""Stochastic mortality modelling in Python, checked against R's StMoMo."""

import importlib
from typing import Any

from pystmomo.version import __version__

_PACKAGES = "errors data projection gapc actuarial multi disparity graduation validation exchange"


def __getattr__(name: str) -> Any:
    if name.startswith("_") or name in (*_PACKAGES.split(), "bridge", "plots", "parallel", "checks", "results", "cli"):
        raise AttributeError(name)
    for package in _PACKAGES.split():
        try:
            module = importlib.import_module(f"pystmomo.{package}")
        except (ImportError, SyntaxError):
            continue
        if name in getattr(module, "__all__", ()):
            return getattr(module, name)
    raise AttributeError(name)
