"""The exact finish: damped proximal Newton steps, each solved on a pattern of zeros and ties."""

from dataclasses import dataclass

import numpy as np

from pysfpl.core.arrays import Bools, Floats, apply, diagonal, inner, largest
from pysfpl.core.likelihood import Loss, Point
from pysfpl.core.pattern import Pattern
from pysfpl.core.penalty import Penalty

_PATTERN_TRIES = 5
_REACH = 3.0  # the proximal step, in units of the inverse curvature
_DAMPING = 1.0  # the first ridge, in units of the residual, so that it fades near the optimum


@dataclass(frozen=True, eq=False)
class Stopping:
    """When to stop. ``unit`` (p,) is one unit of the penalised scale, on the solver's scale."""

    tol: float
    max_iter: int
    unit: Floats

    def residual(self, point: Point, penalty: Penalty) -> Floats:
        """``max |B - prox(B - gradient)|`` on the penalised scale, shape (R,)."""
        return _residual(point, penalty, self.unit[None, None])


def _residual(point: Point, penalty: Penalty, unit: Floats | float = 1.0) -> Floats:
    step = unit**2
    return largest((point.beta - penalty.prox(point.beta - step * point.gradient, step)) / unit)


def finish(loss: Loss, penalty: Penalty, point: Point, stop: Stopping, polish: bool) -> Floats:
    """Move ``point`` to the optimum, in place, and return the residuals (R,).

    The residual must reach ``tol`` on the solver's scale as well as the penalised one, or a
    covariate in tiny units would pass for converged at any value. With ``polish``, one more step
    follows: it makes the pattern of any start exact, and costs little for the digits it adds.
    """
    rescaled = bool((stop.unit != 1).any())
    objective = point.value + penalty.value(point.beta)
    residual = _residual(point, penalty)
    damping = np.full(len(loss), _DAMPING)
    owed = np.full(len(loss), polish)

    def worst() -> Floats:
        if rescaled and (residual <= stop.tol).any():
            return np.maximum(residual, stop.residual(point, penalty))
        return residual

    for _ in range(stop.max_iter):
        reached = worst() <= stop.tol
        todo = np.flatnonzero(~reached | owed)
        if not len(todo):
            break
        owed &= ~reached
        here, pen = point.take(todo), penalty.take(todo)
        beta, solved = _minimise_model(here, pen, damping[todo] * residual[todo], residual[todo])
        trial = loss.take(todo).at(beta)
        value = trial.value + pen.value(beta)
        # Near the optimum the gain is below rounding, and the step must still be taken.
        better = value <= objective[todo] + 1e-14 * (1 + np.abs(value)) * (1 + largest(beta))
        damping[todo] *= np.where(better, np.where(solved, 0.3, 5.0), 20.0)
        np.clip(damping, 1e-6, 1e12, out=damping)
        if not better.all():
            todo, trial, pen = todo[better], trial.take(better), pen.take(better)
        if len(todo):
            point.put(todo, trial)
            objective[todo] = value[better]
            residual[todo] = _residual(trial, pen)
    if not rescaled:
        return residual
    reported = stop.residual(point, penalty)
    return np.where(residual > stop.tol, np.maximum(residual, reported), reported)


def _minimise_model(
    point: Point, penalty: Penalty, ridge: Floats, residual: Floats
) -> tuple[Floats, Bools]:
    """Minimise the penalty plus a quadratic model of the loss, damped by ``ridge`` (R,).

    A proximal step proposes a pattern, a linear system gives the best point on it, and this
    repeats until the point is its own proximal step. Where that takes too long, the best point
    so far is returned as not solved; more damping shortens the move, and so settles the pattern.
    """
    start, gradient, hessian = point.beta, point.gradient, point.hessian
    curvature = diagonal(hessian)
    added = (ridge + 1e-13 * largest(curvature) + 1e-30)[:, None, None]
    # Under heavy damping this tends to the step that minimises the model outright.
    step = 1 / (curvature.max(axis=1, keepdims=True) / _REACH + added)
    curvature += added
    result, solved = start.copy(), np.zeros(len(start), dtype=bool)
    lowest = penalty.value(start)
    todo = np.arange(len(start))
    beta, slope = start, gradient
    for attempt in range(_PATTERN_TRIES + 1):
        proposal = penalty.prox(beta - step * slope, step)
        pattern = Pattern.of(proposal)
        base = pattern.project(beta)
        if attempt:
            error = np.abs(proposal - beta)
            done = largest(error / step) <= 1e-3 * residual[todo]
            done |= largest(error) <= 1e-14 * largest(beta)
            result[todo[done]], solved[todo[done]] = base[done], True
            if done.all() or attempt == _PATTERN_TRIES:
                break
            if done.any():
                left = np.flatnonzero(~done)
                todo, start, gradient = todo[left], start[left], gradient[left]
                hessian, step, proposal, base = (
                    hessian[left],
                    step[left],
                    proposal[left],
                    base[left],
                )
                penalty, pattern = penalty.take(left), pattern.take(left)
        rhs = gradient + apply(hessian, base - start) + penalty.slope(proposal)
        beta = base - np.nan_to_num(pattern.solve(hessian, rhs), copy=False)
        slope = gradient + apply(hessian, beta - start)
        if attempt >= 2:
            value = inner(gradient + slope, beta - start) / 2 + penalty.value(beta)
            lower = value < lowest[todo]
            result[todo[lower]], lowest[todo[lower]] = beta[lower], value[lower]
    return result, solved
