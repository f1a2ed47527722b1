"""Sparse fused rank-ordered logit (Plackett-Luce) regression. Start with `sfpl`."""

from pysfpl import cran, datasets, io, metrics
from pysfpl._version import __version__
from pysfpl.api import sfpl
from pysfpl.errors import DataError, NoMLEError, SFPLError, SFPLWarning, UnavailableError
from pysfpl.model import SFPL
from pysfpl.results.results import SFPLResults, load
from pysfpl.simulation import simulate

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
