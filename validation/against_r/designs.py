"""Simulated inputs for the R package's fitting functions, made without pysfpl."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Problem:
    """The arguments of ``SFPL::sfpl``: x is M x p, and y holds one-based orderings per group."""

    x: np.ndarray
    y: list[np.ndarray]
    ls_vec: np.ndarray
    lf_vec: np.ndarray

    @property
    def grid(self) -> list[tuple[float, float]]:
        """The pairs (lambda_s, lambda_f) in R's order, where lambda_s varies fastest."""
        return [(float(ls), float(lf)) for lf in self.lf_vec for ls in self.ls_vec]


@dataclass(frozen=True)
class Design:
    """Groups of the given sizes, whose members each rank `length` of the items."""

    sizes: tuple[int, ...]
    items: int
    length: int
    terms: int
    ls_vec: tuple[float, ...]
    lf_vec: tuple[float, ...]

    @property
    def name(self) -> str:
        sizes = "+".join(map(str, self.sizes))
        return f"K={len(self.sizes)} n={sizes} m={self.length}/{self.items} p={self.terms}"

    def simulate(self, seed: int) -> Problem:
        """Plackett-Luce rankings, from coefficients that are partly zero and partly shared."""
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(self.items, self.terms)).round(3)
        common = rng.uniform(-1, 1, self.terms) * (rng.random(self.terms) < 0.75)
        y = []
        for size in self.sizes:
            beta = np.where(rng.random(self.terms) < 0.35, rng.uniform(-1, 1, self.terms), common)
            offered = rng.random((size, self.items)).argsort(axis=1)[:, : self.length]
            utility = (x @ beta)[offered] + rng.gumbel(size=offered.shape)
            y.append(np.take_along_axis(offered, (-utility).argsort(axis=1), axis=1) + 1)
        return Problem(x, y, np.array(self.ls_vec, float), np.array(self.lf_vec, float))


# A penalty this large zeroes, or fuses, every coefficient of these designs.
TOTAL = 3.0

DESIGNS = (
    Design((30, 30), 6, 3, 2, (0, 0.02, TOTAL), (0, 0.02, TOTAL)),
    Design((40, 15), 8, 3, 3, (0, 0.01, 0.1), (0, 0.005, 0.05)),
    Design((20, 20), 5, 5, 3, (0, 0.05, TOTAL), (0, 0.05, TOTAL)),
    Design((60, 45), 7, 2, 2, (0, 0.01, 0.05), (0, 0.02, TOTAL)),
    Design((12, 30), 7, 7, 4, (0, 0.1), (0, 0.03, 0.3)),
    Design((35, 35), 12, 4, 5, (0.005, 0.05), (0, 0.05)),
    Design((25, 18), 4, 3, 1, (0, 0.03, TOTAL), (0, 0.03, TOTAL)),
    Design((20, 20, 20), 6, 3, 2, (0, 0.02, TOTAL), (0, 0.02, TOTAL)),
    Design((30, 12, 20), 8, 4, 3, (0, 0.03), (0, 0.01, 0.1)),
    Design((12, 12, 12), 5, 5, 2, (0, 0.05, 0.3), (0, 0.05, TOTAL)),
    Design((45, 30, 35), 6, 2, 2, (0, 0.01), (0.002, 0.02)),
    Design((10, 18, 14), 6, 6, 3, (0.01, TOTAL), (0, 0.08)),
    Design((16, 16, 16, 16), 6, 3, 2, (0, 0.02, TOTAL), (0, 0.02)),
    Design((25, 10, 18, 14), 7, 4, 2, (0, 0.02), (0, 0.01, TOTAL)),
    Design((12, 12, 12, 12), 4, 4, 2, (0, 0.04), (0, 0.005, 0.05)),
    Design((20, 25, 15, 20), 9, 3, 3, (0, 0.01), (0, 0.01)),
    Design((15, 15, 15, 15, 15), 6, 3, 2, (0, 0.015), (0, 0.005, TOTAL)),
    Design((8, 14, 10, 12, 9), 5, 5, 2, (0, 0.03), (0, 0.02)),
    Design((22, 12, 16, 10, 18), 8, 4, 2, (0.01, TOTAL), (0, 0.01)),
    Design((30, 20, 25, 20, 30), 5, 2, 1, (0, 0.005, TOTAL), (0, 0.003, TOTAL)),
    Design((14, 14, 14, 14, 14, 14), 6, 3, 2, (0, 0.01), (0, 0.005)),
    Design((8, 12, 10, 8, 14, 9), 4, 4, 1, (0, 0.02, TOTAL), (0, 0.01, TOTAL)),
    Design((18, 10, 14, 12, 10, 16), 7, 4, 2, (0, 0.02), (0.003, TOTAL)),
    Design((8, 8, 8, 8, 8, 8), 5, 5, 2, (0, 0.03), (0, 0.01)),
)
