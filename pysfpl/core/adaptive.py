"""Adaptive weights: a first fit says which coefficients and differences look real."""

import numpy as np

from pysfpl.core.arrays import diagonal
from pysfpl.core.finish import Stopping, finish
from pysfpl.core.likelihood import Loss
from pysfpl.core.penalty import Penalty, gaps

_SHRINK, _FUSE, _OFFSET = 0.1, 0.2, 0.03


def adaptive_penalty(loss: Loss, base: Penalty, stop: Stopping) -> Penalty:
    """For each problem, ``base`` reweighted by a fit to that problem's own rankings alone."""
    point = loss.at_zero()
    groups = point.beta.shape[1]
    noise = np.sqrt(diagonal(point.hessian).mean(axis=(1, 2)) / loss.nobs)
    first = base.times(_SHRINK * noise, _FUSE * noise / max(groups - 1, 1))
    finish(loss, first, point, stop, polish=False)
    shrink = base.shrink / (np.abs(point.beta) + _OFFSET)
    return Penalty(shrink, base.fuse / (np.abs(gaps(point.beta)) + _OFFSET))
