"""Solve one problem, a batch, or a grid of penalties."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysfpl.core.adaptive import adaptive_penalty
from pysfpl.core.arrays import Bools, Floats, failed
from pysfpl.core.finish import Stopping, finish
from pysfpl.core.likelihood import Loss, Point
from pysfpl.core.mle import Maximum, maximise
from pysfpl.core.mm import EPSILON, cran_iteration, mm
from pysfpl.core.pattern import Pattern
from pysfpl.core.penalty import Penalty

_BATCH_SIZE = 2**21  # numbers per array across a batch


@dataclass(frozen=True, eq=False)
class Fits:
    """Coefficients (..., K, p) with their losses and residuals; NaN where there is no fit."""

    beta: Floats
    value: Floats
    residual: Floats


@dataclass(frozen=True, eq=False)
class Solver:
    """A way to fit: the penalty at ``lambda_s = lambda_f = 1``, a method and a stopping rule."""

    base: Penalty
    stop: Stopping
    method: str = "mm"
    adaptive: bool = False

    def penalty(self, loss: Loss) -> Penalty:
        """The unit penalty of each problem."""
        base = self.base.take(np.zeros(len(loss), dtype=np.intp))
        return adaptive_penalty(loss, base, self.stop) if self.adaptive else base

    def unbounded(self, groups: int, lambda_s: float, lambda_f: float) -> Pattern:
        """The pattern on which a maximum likelihood estimate must exist for the fit to exist."""
        if self.method == "cran":  # it starts from the unpenalised fit
            lambda_s = lambda_f = 0
        return self.base.times(lambda_s, lambda_f).null_pattern(groups)

    def maximum(self, loss: Loss, lambda_s: float, lambda_f: float) -> Maximum | None:
        """That estimate, or None if the penalty bounds every direction."""
        pattern = self.unbounded(loss.likelihood.shape[0], lambda_s, lambda_f)
        return maximise(loss, pattern) if pattern.free.any() else None

    def solve(self, loss: Loss, penalty: Penalty, start: Floats | None) -> tuple[Point, Floats]:
        """Optima and residuals, from ``start`` or, for a single problem without one, through MM."""
        epsilon = EPSILON * self.stop.unit
        point = mm(loss, penalty, epsilon) if start is None else loss.at(start.copy())
        if self.method == "mm":
            return point, finish(loss, penalty, point, self.stop, polish=len(loss) == 1)
        cran_iteration(loss, penalty, point, epsilon, self.stop.max_iter)
        lost = failed(point.beta)
        residual = np.full(len(loss), np.nan)
        if not lost.all():
            residual[~lost] = self.stop.residual(point.take(~lost), penalty.take(~lost))
        point.value[lost] = np.nan
        return point, residual

    def sweep(
        self, loss: Loss, lambda_s: Floats, lambda_f: Floats, tick: Callable[[float], Any]
    ) -> Fits:
        """Fit every problem at every pair of penalties. Results are indexed (problem, f, s).

        ``lambda_s`` falls. Each problem and ``lambda_f`` is a lane that walks down it, every fit
        starting from the last, and the lanes are solved side by side.
        """
        shape = (len(loss), len(lambda_f), len(lambda_s))
        fits = Fits(
            np.full((*shape, *loss.likelihood.shape), np.nan), *np.full((2, *shape), np.nan)
        )
        exists, mle = self._existence(loss, lambda_s, lambda_f)
        if not exists.any():
            return fits
        unit = self.penalty(loss)
        groups, terms = loss.likelihood.shape
        lanes = np.arange(shape[0] * shape[1])
        parts = -(-len(lanes) * groups * terms * (groups + terms) // (4 * _BATCH_SIZE))
        for part in np.array_split(lanes, min(parts, len(lanes))):
            problem, f = np.divmod(part, shape[1])
            point = loss.take(problem).at_zero()
            for s, value in enumerate(lambda_s):
                live = exists[problem, f, s]
                if live.any():
                    r, j = problem[live], f[live]
                    penalty = unit.take(r).times(value, lambda_f[j])
                    if self.method == "cran" and mle is not None:
                        here, residual = self.solve(loss.take(r), penalty, mle.beta[r])
                    else:
                        here = point if live.all() else point.take(live)
                        residual = finish(loss.take(r), penalty, here, self.stop, polish=False)
                    fits.beta[r, j, s], fits.value[r, j, s] = here.beta, here.value
                    fits.residual[r, j, s] = residual
                tick(len(part) / exists.size)
        return fits

    def _existence(
        self, loss: Loss, lambda_s: Floats, lambda_f: Floats
    ) -> tuple[Bools, Maximum | None]:
        """Which fits exist, and the estimate behind the least penalised of them."""
        exists = np.ones((len(loss), len(lambda_f), len(lambda_s)), dtype=bool)
        least = self.maximum(loss, lambda_s.min(), lambda_f.min())
        if least is not None and not least.exists.all():
            exists[~least.exists] = False
            doubtful = np.flatnonzero(~least.exists)
            # Only whether each penalty is positive matters, and more penalty never hurts.
            kinds = {(s > 0, f > 0) for s in lambda_s for f in lambda_f}
            for s, f in sorted(kinds)[1:]:
                found = self.maximum(loss.take(doubtful), s, f)
                cells = np.outer((lambda_f > 0) == f, (lambda_s > 0) == s)
                good = doubtful if found is None else doubtful[found.exists]
                exists[good] |= cells
        return exists, least


def batch_size(loss_size: int, most: int) -> int:
    """How many problems of this size to solve side by side. It never depends on the workers."""
    return int(np.clip(_BATCH_SIZE // loss_size, 1, most))
