"""The record covers what the docs say, and belongs to the designs as they stand."""

import json

import numpy as np
import pytest

from validation.against_r import bridge, record
from validation.against_r.designs import DESIGNS, TOTAL, Problem
from validation.against_r.objective import objective


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_the_record_has_each_design(design):
    problem = record.problem(design)
    assert problem.x.shape == (design.items, design.terms)
    assert [y.shape for y in problem.y] == [(size, design.length) for size in design.sizes]
    assert (tuple(problem.ls_vec), tuple(problem.lf_vec)) == (design.ls_vec, design.lf_vec)
    assert record.fits(design).sfpl.shape == (len(problem.grid), design.terms, len(design.sizes))


def test_the_largest_penalty_is_total():
    spreads = []
    for design in DESIGNS:
        fits = record.fits(design).sfpl_approx
        for (ls, lf), beta in zip(record.problem(design).grid, fits, strict=True):
            spreads += [np.abs(beta).max()] * (ls == TOTAL)
            spreads += [np.ptp(beta, axis=1).max()] * (lf == TOTAL)
    assert max(spreads) < 1e-3


def test_recording_needs_the_package(monkeypatch, capsys):
    monkeypatch.setattr(bridge, "why_not", lambda *packages: "no SFPL here")
    assert record.main() == 1
    assert "no SFPL here" in capsys.readouterr().err


def test_recording_again_gives_the_record(tmp_path):
    if reason := bridge.why_not("SFPL"):
        pytest.skip(reason)
    record.record_fits(DESIGNS[:1], tmp_path)
    written = json.loads((tmp_path / "fits.json").read_text())
    assert written["versions"]["SFPL"] == bridge.versions("SFPL")["SFPL"]
    again = written[DESIGNS[0].name]["output"]["sfpl"]
    np.testing.assert_allclose(again, record.fits(DESIGNS[0]).sfpl, atol=1e-6)


def test_the_objective_of_a_case_worked_by_hand():
    # Worths are 2 and 1 in the first group, and equal in the second.
    y = [np.array([[1, 2]]), np.array([[2, 1]])]
    problem = Problem(np.array([[1.0], [0.0]]), y, np.zeros(1), np.zeros(1))
    beta = np.array([[np.log(2), 0.0]])
    loss = -(np.log(2 / 3) + np.log(1 / 2)) / 2
    assert objective(problem, beta, 0.1, 0.2) == pytest.approx(loss + 0.3 * np.log(2))
    smooth = np.log(2) - np.log(1 + np.log(2))
    assert objective(problem, beta, 0.1, 0.2, epsilon=1) == pytest.approx(loss + 0.3 * smooth)
