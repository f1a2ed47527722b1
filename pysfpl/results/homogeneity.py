"""Do the groups differ at all?"""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pysfpl.core.arrays import Floats, diagonal
from pysfpl.core.likelihood import Likelihood
from pysfpl.core.mle import maximise
from pysfpl.core.mm import ridge_start
from pysfpl.core.pattern import Pattern
from pysfpl.design.build import Design
from pysfpl.design.diagnosis import require_maximum
from pysfpl.errors import check_choice, check_count
from pysfpl.parallel import read_seed
from pysfpl.selection.people import People


@dataclass(frozen=True)
class HomogeneityTest:
    """A test that all groups have the same coefficients.

    Attributes
    ----------
    method : {"likelihood ratio", "permutation"}
    statistic, pvalue : float
    df : int or None
        Degrees of freedom of the likelihood ratio; 0 with one group, which cannot differ.
    n_perm : int or None
    """

    method: str
    statistic: float
    pvalue: float
    df: int | None = None
    n_perm: int | None = None

    def __str__(self) -> str:
        if self.df == 0:
            return "There is one group, so there is no difference to test."
        basis = f"{self.df} df" if self.n_perm is None else f"{self.n_perm:,} permutations"
        return (
            f"Do the groups differ? {self.method.capitalize()} test: "
            f"statistic {self.statistic:.3f}, {basis}, p = {self.pvalue:.3g}"
        )


def homogeneity_test(
    design: Design, robust: bool, method: str, n_perm: int, seed: int | None
) -> HomogeneityTest:
    """By likelihood ratio where that is valid or asked for, and else by permutation."""
    from scipy.special import chdtrc

    check_choice("method", method, ("auto", "lr", "permutation"))
    n_perm, seed = check_count("n_perm", n_perm, 1), read_seed(seed)
    shape, loss = design.likelihood.shape, design.likelihood.loss()
    if shape[0] == 1:
        return HomogeneityTest("likelihood ratio", 0.0, 1.0, df=0)
    patterns = Pattern.separate(*shape), Pattern.pooled(*shape)
    if method == "auto":
        independent = not robust and design.layout.clusters is None
        method = "lr" if independent and maximise(loss, patterns[0]).exists[0] else "permutation"
    if method == "permutation":
        return _by_permutation(design, n_perm, seed)
    apart, pooled = (
        loss.value(require_maximum(design, pattern, "Use method='permutation'."))[0]
        for pattern in patterns
    )
    statistic, df = max(2 * float(loss.nobs[0] * (pooled - apart)), 0.0), (shape[0] - 1) * shape[1]
    return HomogeneityTest("likelihood ratio", statistic, float(chdtrc(df, statistic)), df=df)


def _by_permutation(design: Design, n_perm: int, seed: int) -> HomogeneityTest:
    """The score statistic at a pooled ridge fit, which shuffling the groups does not change."""
    rankings = design.likelihood.rankings
    as_one = replace(rankings, group=np.zeros_like(rankings.group), n_groups=1)
    pooled = Likelihood(design.likelihood.x, as_one)
    point = ridge_start(pooled.loss(), steps=3)
    scores = pooled.scores(point.beta[0])
    scores -= np.average(scores, axis=0, weights=rankings.weight)
    information = point.hessian[0, 0]
    diagonal(information)[...] += 1 / rankings.weight.sum()
    whitened = np.linalg.solve(np.linalg.cholesky(information), scores.T).T

    def statistic(sums: Floats) -> float:
        return float(((sums[:, 1:] ** 2).sum(axis=1) / sums[:, 0]).sum())

    values = np.column_stack([np.ones(len(rankings)), whitened])
    sums = People(design.layout).regrouped_sums(np.random.default_rng(seed), values)
    statistics = np.array([statistic(each) for each in islice(sums, n_perm + 1)])
    pvalue = float(np.mean(statistics >= statistics[0] * (1 - 1e-10) - 1e-12))
    return HomogeneityTest("permutation", float(statistics[0]), pvalue, n_perm=n_perm)
