"""Statistics that describe the distribution of ``data_sim``, whose random stream R keeps."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

DRAWS = 1000


@dataclass(frozen=True)
class Setting:
    """The arguments of ``data_sim``."""

    m: int
    M: int
    n: int
    p: int
    K: int
    delta: float
    eta: float

    @property
    def name(self) -> str:
        return "data_sim(" + ", ".join(map(str, vars(self).values())) + ")"


# In both, rounding delta * p or eta * p to the nearest would differ from rounding down.
SETTINGS = (Setting(3, 8, 20, 5, 3, 0.55, 0.35), Setting(4, 4, 12, 3, 2, 0.5, 0.9))


def statistics(draws: Iterable[Any]) -> dict[str, np.ndarray]:
    """One value of each statistic per draw, so that the values of a statistic are independent."""
    rows = [_describe(draw["x"], draw["beta"], draw["y"]) for draw in draws]
    return {name: np.array([row[name] for row in rows], float).round(4) for name in rows[0]}


def _describe(x: np.ndarray, beta: np.ndarray, y: list[np.ndarray]) -> dict[str, float]:
    redrawn = beta[:, 1:] != beta[:, :1]
    orderings = [np.asarray(group).astype(int) - 1 for group in y]
    utilities = np.concatenate([(x @ b)[o] for b, o in zip(beta.T, orderings, strict=True)])
    everyone = np.concatenate(orderings)
    return {
        "x: mean": x.mean(),
        "x: standard deviation": x.std(ddof=1),
        "x: mean of one column": x[:, 0].mean(),
        "x: fourth moment": (x**4).mean(),
        "beta: zeros in group 1": (beta[:, 0] == 0).sum(),
        "beta: zeros in later groups": (beta[:, 1:] == 0).sum(),
        "beta: redrawn coefficients": redrawn.sum(),
        "beta: terms redrawn in any group": redrawn.any(axis=1).sum(),
        "beta: first coefficient": beta[0, 0],
        "beta: last coefficient": beta[-1, -1],
        "y: rankings": len(everyone),
        "y: appearances of item 1": (everyone == 0).sum(),
        "y: wins of the last item": (everyone[:, 0] == len(x) - 1).sum(),
        "y: score of the first choice": _standard_score(utilities),
        "y: score of the last choice": _standard_score(utilities[:, -2:]),
    }


def _standard_score(utilities: np.ndarray) -> float:
    """The winners' utilities against their expectation: near N(0, 1) under Plackett-Luce."""
    chance = np.exp(utilities)
    chance /= chance.sum(axis=1, keepdims=True)
    mean = (chance * utilities).sum(axis=1, keepdims=True)
    variance = (chance * (utilities - mean) ** 2).sum()
    return float((utilities[:, :1] - mean).sum() / np.sqrt(variance))
