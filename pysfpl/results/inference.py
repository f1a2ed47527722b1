"""Standard errors, Wald tests, and the refit on a selected pattern."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pysfpl.core.arrays import Floats
from pysfpl.core.pattern import reduce
from pysfpl.design.build import Design
from pysfpl.design.columns import text_of
from pysfpl.design.diagnosis import require_maximum
from pysfpl.design.formula import linear_constraints
from pysfpl.design.schema import Schema
from pysfpl.errors import DataError, quote, warn
from pysfpl.results.record import Record
from pysfpl.selection.fitting import Estimate
from pysfpl.selection.people import warn_if_few

IGNORES_SELECTION = (
    "The standard errors ignore the selection: they treat the pattern of zeros and fusions as "
    "known in advance, so intervals are too narrow and p-values too small."
)


def covariance(design: Design, record: Record) -> Floats:
    """The covariance of the pattern's free values, on the covariates' own scale."""
    likelihood, scale = design.likelihood, design.schema.scale
    rankings, loss = likelihood.rankings, likelihood.loss()
    beta, slots = record.estimate.coef * scale, record.pattern.slots()
    size = int(slots.max()) + 1
    information = loss.nobs[0] * reduce(slots, loss.at(beta[None]).hessian, size)[0, 1:, 1:]
    cov = linalg.inv(information) if size > 1 else information
    if record.settings.cov_type == "robust":
        # Copies of a ranking are different people, unless a cluster says that they are one.
        unit, weight = np.arange(len(rankings)), np.sqrt(rankings.weight)
        if design.layout.clusters is not None:
            unit, weight = design.layout.clusters, rankings.weight
        scores = likelihood.scores(beta) * weight[:, None]
        place = np.repeat(unit, len(scale)), slots[0][rankings.group].ravel()
        totals = sparse.csr_array((scores.ravel(), place), shape=(unit.max() + 1, size))
        meat = (totals.T @ totals).toarray()[1:, 1:]
        people = unit.max() + 1 if design.layout.clusters is not None else loss.nobs[0]
        if people <= size:
            warn(
                f"Robust errors for {size - 1} coefficient(s) rest on {people:g} independent "
                "ranking(s) or cluster(s), and are far too small. Use cov_type='nonrobust'."
            )
        else:
            own = ((slots[0] > 0) & ~record.fused).sum(axis=1)
            warn_if_few(design.layout, own + 1, "its robust errors are far too small.")
        cov = cov @ meat @ cov
    units = np.empty(size)
    units[slots[0]] = scale
    return (cov + cov.T) / 2 / units[1:] / units[1:, None]


@dataclass(frozen=True, eq=False)
class Wald:
    """Normal-theory inference for a record, given the `covariance` of its free values."""

    record: Record
    free_cov: Floats

    @property
    def cov(self) -> Floats:
        """The covariance of all coefficients, group by group; 0 for those held at zero."""
        slots = self.record.pattern.slots().ravel()
        return np.pad(self.free_cov, (1, 0))[np.ix_(slots, slots)]

    @property
    def se(self) -> Floats:
        """Standard errors (K, p); NaN for coefficients held at zero."""
        return np.append(np.nan, np.sqrt(np.diag(self.free_cov)))[self.record.pattern.slots()[0]]

    @property
    def z(self) -> Floats:
        """Estimates over their standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.record.estimate.coef / self.se

    @property
    def p(self) -> Floats:
        """Two-sided p-values."""
        from scipy.special import ndtr

        return 2 * ndtr(-np.abs(self.z))

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        """Lower and upper limits (K, p)."""
        from scipy.special import ndtri

        half = -ndtri(check_alpha(alpha) / 2) * self.se
        return self.record.estimate.coef - half, self.record.estimate.coef + half

    def _contrast(self, hypotheses: Any) -> tuple[Floats, Floats, Floats]:
        """``R b``, its value under the hypotheses, and its covariance."""
        matrix, values = _constraints(hypotheses, self.record.schema)
        cov = matrix @ self.cov @ matrix.T
        size = np.abs(matrix) @ np.nan_to_num(self.se).ravel()
        if (np.diag(cov) <= 1e-14 * size**2).any():
            raise DataError(
                "A hypothesis has nothing to test: it is empty, or concerns only coefficients "
                "that this fit holds at zero or equal."
            )
        return matrix @ self.record.estimate.coef.ravel(), values, cov

    def t_test(self, hypotheses: Any) -> Any:
        """A z test of each hypothesis, as statsmodels' ``ContrastResults``."""
        from statsmodels.stats.contrast import ContrastResults

        effect, values, cov = self._contrast(hypotheses)
        sd = np.sqrt(np.diag(cov))
        return ContrastResults(
            effect=effect, statistic=(effect - values) / sd, sd=sd, distribution="norm"
        )

    def wald_test(self, hypotheses: Any) -> Any:
        """One chi-squared test of all the hypotheses, as statsmodels' ``ContrastResults``."""
        from statsmodels.stats.contrast import ContrastResults

        effect, values, cov = self._contrast(hypotheses)
        sd = np.sqrt(np.diag(cov))
        z, correlation = (effect - values) / sd, cov / sd / sd[:, None]
        inverse, df = linalg.pinvh(correlation, rtol=1e-12, return_rank=True)
        if not np.allclose(correlation @ inverse @ z, z, atol=1e-3):
            raise DataError(
                "The hypotheses contradict each other, or their covariance is singular."
            )
        statistic = float(z @ inverse @ z)
        return ContrastResults(
            chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", distargs=(df,)
        )


def check_alpha(alpha: Any) -> float:
    """Refuse an ``alpha`` that is no probability."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise DataError(f"alpha must lie between 0 and 1 (0.05 for 95%), not {quote(alpha)}.")
    return float(alpha)


def _constraints(hypotheses: Any, schema: Schema) -> tuple[Floats, Floats]:
    terms = schema.blueprint.names
    names = [f"{term}[{text_of(group)}]" for group in schema.groups for term in terms]
    if (
        isinstance(hypotheses, Sequence)
        and hypotheses
        and all(isinstance(h, str) for h in hypotheses)
    ):
        text = hypotheses if isinstance(hypotheses, str) else ", ".join(hypotheses)
        if len(schema.groups) > 1:
            return linear_constraints(text, names)
        matrix, values = linear_constraints(text, terms + names)
        return matrix[:, : len(terms)] + matrix[:, len(terms) :], values
    given, constant = (
        hypotheses
        if isinstance(hypotheses, tuple) and len(hypotheses) == 2 and np.ndim(hypotheses[0])
        else (hypotheses, 0)
    )
    try:
        matrix = np.atleast_2d(np.asarray(given, dtype=float))
        values = np.broadcast_to(np.asarray(constant, dtype=float).ravel(), len(matrix))
    except (TypeError, ValueError):
        matrix = np.empty((0, 0))
    if matrix.shape[1:] != (len(names),) or not np.isfinite(matrix).all():
        raise DataError(
            f"Give hypotheses as text, such as {quote(names[0] + ' = 0')}, "
            "or as a matrix R or a pair "
            f"(R, q) with {len(names)} columns, in the order of cov_params()."
        )
    return matrix, values


def refit(design: Design, record: Record) -> Estimate:
    """Maximise the likelihood on the record's pattern."""
    schema, chosen = design.schema, record.estimate
    remedy = "Refit a sparser model (a larger lambda_s, or rule='1se'), or use bootstrap()."
    beta = require_maximum(design, record.pattern, remedy)
    loss = design.likelihood.loss()
    point = loss.at(beta)
    gradient = point.gradient * (1 if schema.standardize else schema.scale)
    along = np.bincount(record.pattern.slots().ravel(), gradient.ravel())[1:]
    origin = (
        f"Maximum likelihood on the zeros and fusions selected at lambda_s={chosen.lambda_s:.4g}, "
        f"lambda_f={chosen.lambda_f:.4g}."
    )
    return Estimate(
        coef=beta[0] / schema.scale,
        kind="refit",
        lambda_s=0.0,
        lambda_f=0.0,
        llf=float(-point.value[0] * loss.nobs[0]),
        objective=float(point.value[0]),
        kkt_residual=float(np.abs(along).max(initial=0)),
        notes=[origin, IGNORES_SELECTION],
    )
