"""The cells of the paper's tables, and its published figures."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

PAPER = Path(__file__).with_name("paper.csv")
#: Data sets per cell in each table.
TABLES = {
    "favourable": 50,
    "unfavourable-rcr": 20,
    "unfavourable-rmse": 20,
    "other-k": 20,
    "longer": 20,
    "misspecified-k": 20,
}


class Cell(NamedTuple):
    """One design: K true groups are fitted as ``K_fit``, and each gives n rankings."""

    K: int
    K_fit: int
    M: int
    m: int
    delta: float
    eta: float
    n: int
    p: int

    @property
    def name(self) -> str:
        """A name that can be a file's."""
        return "_".join(f"{field}={value:g}" for field, value in self._asdict().items())


def paper() -> pd.DataFrame:
    """A row per table, cell, method and metric, with the paper's ``mean`` and ``sd``."""
    return pd.read_csv(PAPER, comment="#")


def cells(figures: pd.DataFrame) -> list[Cell]:
    """The distinct cells among rows of `paper`."""
    rows = figures[list(Cell._fields)].drop_duplicates()
    return [Cell(*row) for row in rows.itertuples(index=False)]
