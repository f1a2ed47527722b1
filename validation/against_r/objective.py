"""The objective, written out plainly and apart from pysfpl, to judge fits from either side."""

import itertools

import numpy as np

from validation.against_r.designs import Problem


def objective(
    problem: Problem, beta: np.ndarray, lambda_s: float, lambda_f: float, epsilon: float = 0.0
) -> float:
    """The mean negative log-likelihood of a p x K matrix, plus both penalties.

    A positive epsilon replaces each ``|t|`` by ``|t| - epsilon * log(1 + |t| / epsilon)``, which
    gives the objective of ``sfpl_approx``.
    """

    def size(t: np.ndarray) -> float:
        t = np.abs(t)
        return float(np.sum(t - epsilon * np.log1p(t / epsilon) if epsilon else t))

    loss = 0.0
    for orderings, coefficients in zip(problem.y, beta.T, strict=True):
        utility = (problem.x @ coefficients)[orderings - 1]
        for place in range(utility.shape[1]):
            loss += np.sum(np.logaddexp.reduce(utility[:, place:], axis=1) - utility[:, place])
    fusion = sum(size(one - other) for one, other in itertools.combinations(beta.T, 2))
    return loss / sum(map(len, problem.y)) + lambda_s * size(beta) + lambda_f * fusion
