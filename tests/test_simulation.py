import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from pysfpl import DataError, cran, simulate

DATA = Path(__file__).parents[1] / "data"


def test_orderings_have_the_plackett_luce_distribution():
    data = simulate(30_000, M=4, m=3, p=2, K=1, seed=1)
    worth = np.exp(data.x @ data.beta[:, 0])
    orders = list(itertools.permutations(range(4), 3))
    chance = [
        worth[a] / worth[[a, b, c]].sum() * worth[b] / worth[[b, c]].sum() / 4 for a, b, c in orders
    ]
    seen = [(data.y[0] == order).all(axis=1).sum() for order in orders]
    assert stats.chisquare(seen, 30_000 * np.array(chance)).pvalue > 0.01


def test_structure():
    data = simulate([2, 3, 4], M=500, m=200, p=100, K=3, delta=0.29, eta=0.8, n_new=2)
    assert (data.beta[:, 0] == 0).sum() == 80
    assert (data.beta[:, 1:] != data.beta[:, :1]).sum(axis=0).tolist() == [29, 29]
    assert data.data.groupby("group").size().tolist() == [400, 600, 800]
    assert data.new_items["item"].tolist() == ["item501", "item502"]
    x = cran.data_sim(3, 10, 5, 4, 2, 0.5, 0.5, seed=0).x
    assert (x.mean(), x.std(ddof=1)) == pytest.approx((0, 1))


@pytest.mark.parametrize("options", [{"m": 30}, {"eta": 2}, {"n": [1, 2]}, {"K": 0}, {"seed": -1}])
def test_bad_arguments(options):
    with pytest.raises(DataError, match=next(iter(options))):
        simulate(**options)


def test_the_example_is_what_its_generator_writes(tmp_path):
    runpy.run_path(DATA / "make_example.py")["main"](tmp_path)
    for name in ("tasting.csv", "new_varieties.csv"):
        assert (tmp_path / name).read_text() == (DATA / name).read_text()
