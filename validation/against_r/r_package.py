"""Calls of the R package SFPL, which must be installed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from validation.against_r import bridge
from validation.against_r.designs import Problem

EPSILON = 1e-5


@dataclass(frozen=True)
class Fits:
    """What R returns for one problem.

    The fits are grid points x p x K. The selections map ``model_aic`` and ``model_bic`` to the
    matrices that ``sfpl_select`` picks from each list of fits.
    """

    sfpl: np.ndarray
    sfpl_approx: np.ndarray
    select_of_sfpl: dict[str, np.ndarray]
    select_of_approx: dict[str, np.ndarray]

    @classmethod
    def from_lists(cls, output: dict[str, Any]) -> "Fits":
        """From R's own output, or from the same as nested lists."""

        def models(key: str) -> dict[str, np.ndarray]:
            return {name: np.array(beta, float) for name, beta in output[key].items()}

        return cls(
            np.array(output["sfpl"], float),
            np.array(output["sfpl_approx"], float),
            models("select_of_sfpl"),
            models("select_of_approx"),
        )


def fit(problem: Problem) -> Fits:
    """Run ``sfpl`` and ``sfpl_approx`` over the grid, and ``sfpl_select`` on both."""
    # On some grids the package warns "NaNs produced" dozens of times, yet returns finite fits.
    output = bridge.run(
        """
        newton <- suppressWarnings(SFPL::sfpl(x, y, ls_vec, lf_vec, epsilon, FALSE))
        bfgs <- suppressWarnings(SFPL::sfpl_approx(x, y, ls_vec, lf_vec, epsilon, FALSE))
        list(sfpl = newton, sfpl_approx = bfgs,
             select_of_sfpl = SFPL::sfpl_select(newton, x, y, ls_vec, lf_vec),
             select_of_approx = SFPL::sfpl_select(bfgs, x, y, ls_vec, lf_vec))
        """,
        epsilon=EPSILON,
        **vars(problem),
    )
    return Fits.from_lists(output)


def data_sim(arguments: dict[str, float], draws: int, seed: int) -> list[dict[str, Any]]:
    """Independent results of ``data_sim``, each with its ``y``, ``x`` and ``beta``."""
    return bridge.run(
        "set.seed(seed); replicate(draws, do.call(SFPL::data_sim, arguments), simplify = FALSE)",
        arguments=arguments,
        draws=draws,
        seed=seed,
    )
