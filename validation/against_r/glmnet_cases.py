"""The lasso path of one group against glmnet's stratified Cox model."""

import functools

import numpy as np

import pysfpl
from validation.against_r import bridge
from validation.against_r.checks import Case, Check, Outcome, close, require_r
from validation.against_r.surveys import TERMS, Survey, as_survival

TOLERANCE = 1e-6
# From a penalty that zeroes every coefficient down to almost none.
LAMBDA_S = np.geomspace(3, 0.003, 8)

_PATHS = {
    "rankings of 3 to 6 items": (Survey(rankings=24, shortest=3, longest=6), False),
    "top 3, the rest last": (Survey(rankings=18, top=3), False),
    "standardised": (Survey(rankings=24, shortest=3, longest=6), True),
}


def cases() -> list[Case]:
    """One case per path."""
    return [Case("glmnet", name, functools.partial(_run, *path)) for name, path in _PATHS.items()]


def glmnet_path(survey: Survey, standardize: bool) -> np.ndarray:
    """glmnet's coefficients, as penalties x terms."""
    rows = as_survival(survey.simulate(), unranked="last")
    # glmnet divides the log-likelihood by the rows, and pysfpl by the rankings. Its own
    # standardisation ignores the strata, so the pooled within-ranking deviation is applied here.
    return bridge.run(
        """
        rankings <- length(unique(rows$ranker))
        within <- apply(x, 2, function(column) column - ave(column, rows$ranker))
        s <- if (standardize) sqrt(colSums(within^2) / (nrow(x) - rankings)) else rep(1, ncol(x))
        glmnet::glmnet.control(epsnr = 1e-14, mxitnr = 1000)
        fit <- tryCatch(
            glmnet::glmnet(
                sweep(within, 2, s, "/"),
                glmnet::stratifySurv(survival::Surv(rows$time, rows$status), rows$ranker),
                family = "cox", lambda = lambda_s * rankings / nrow(x),
                standardize = FALSE, thresh = 1e-16),
            finally = glmnet::glmnet.control(factory = TRUE))
        t(as.matrix(fit$beta) / s)
        """,
        rows=rows,
        x=rows[TERMS].to_numpy(),
        lambda_s=LAMBDA_S,
        standardize=standardize,
    )


def _run(survey: Survey, standardize: bool) -> Outcome:
    require_r("survival", "glmnet")
    theirs = glmnet_path(survey, standardize)
    model = pysfpl.SFPL.from_formula(
        "rank ~ " + " + ".join(TERMS),
        survey.simulate(),
        unranked="last" if survey.top else "absent",
        standardize=standardize,
    )
    ours = np.array([model.fit(lambda_s=ls, lambda_f=0).params["all"] for ls in LAMBDA_S])
    return Outcome(
        "live",
        [
            close("lasso path", ours, theirs, TOLERANCE),
            Check("zeros on one side only", float(np.sum((ours == 0) != (theirs == 0))), 0.0),
        ],
    )
