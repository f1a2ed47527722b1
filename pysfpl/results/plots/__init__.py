"""Plots of a fit. matplotlib is imported only when one is drawn."""

from pysfpl.results.plots.estimates import coefficients, ranks
from pysfpl.results.plots.tuning import path, surface

__all__ = ["coefficients", "path", "ranks", "surface"]
