"""Sparse fused rank-ordered logit (Plackett-Luce) regression. Start with `sfpl`."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from pysfpl._version import __version__
from pysfpl.api import sfpl
from pysfpl.errors import DataError, NoMLEError, SFPLError, SFPLWarning, UnavailableError
from pysfpl.model import SFPL
from pysfpl.results.results import SFPLResults, load
from pysfpl.simulation import simulate

if TYPE_CHECKING:
    from pysfpl import cran, datasets, io, metrics

__all__ = [
    "SFPL",
    "DataError",
    "NoMLEError",
    "SFPLError",
    "SFPLResults",
    "SFPLWarning",
    "UnavailableError",
    "__version__",
    "cran",
    "datasets",
    "io",
    "load",
    "metrics",
    "sfpl",
    "simulate",
]


def __getattr__(name: str) -> ModuleType:
    """The public submodules load on first use, to keep ``import pysfpl`` quick."""
    if name in ("cran", "datasets", "io", "metrics"):
        return importlib.import_module(f"pysfpl.{name}")
    raise AttributeError(f"module 'pysfpl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
