"""The four functions of the R package SFPL 1.0.0, with its arguments and its numbers.

``x`` is an M x p matrix of item covariates. ``y`` is a list of K matrices, one per group, whose
rows are orderings: one-based rows of ``x``, best first. Nothing is standardised.
"""

from pysfpl.cran.functions import data_sim, sfpl, sfpl_approx, sfpl_select
from pysfpl.cran.named_list import NamedList

__all__ = ["NamedList", "data_sim", "sfpl", "sfpl_approx", "sfpl_select"]
