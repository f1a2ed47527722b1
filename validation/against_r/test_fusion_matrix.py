"""The evidence, in R's recorded output alone, that its fusion matrix is upper triangular."""

import numpy as np
import pytest

from validation.against_r import record
from validation.against_r.designs import DESIGNS, TOTAL
from validation.against_r.objective import objective


@pytest.mark.parametrize(
    "design", [d for d in DESIGNS if d.ls_vec[0] == d.lf_vec[0] == 0], ids=lambda d: d.name
)
def test_fusion_never_moves_the_last_group(design):
    unshrunk = record.fits(design).sfpl[:: len(design.ls_vec)]
    moved = np.abs(unshrunk - unshrunk[0]).max(axis=(0, 1))
    assert moved[-1] < 1e-6
    assert moved[0] > 0.01


def test_total_fusion_ends_above_the_package_s_other_function():
    problem, fits = record.problem(DESIGNS[0]), record.fits(DESIGNS[0])
    point = problem.grid.index((0, TOTAL))
    newton, bfgs = (objective(problem, f[point], 0, TOTAL) for f in (fits.sfpl, fits.sfpl_approx))
    assert newton > bfgs + 0.01
