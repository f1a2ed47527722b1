"""Simulated long rankings, and the same rows as survival data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

TERMS = ["sweet", "firm", "price", "owned"]


@dataclass(frozen=True)
class Survey:
    """Rankings of `shortest` to `longest` of eight items, three rankings per person.

    With `top`, only that many items have a rank. With `tied`, items of similar utility share one.
    """

    rankings: int = 90
    shortest: int = 8
    longest: int = 8
    top: int | None = None
    tied: bool = False

    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """Columns ranker, person, region, count, item, rank and the `TERMS`.

        Sweetness and firmness belong to the item; price and ownership vary by ranker too. People
        differ in taste, so that clustering matters, and their rankings span the regions.
        """
        rng = np.random.default_rng(seed)
        traits = rng.normal(size=(8, 2))
        tastes = np.array([0.7, 0.0, -0.1, 0.5]) + rng.normal(0, 0.15, (self.rankings, 4))
        frames = []
        for ranker in range(self.rankings):
            person = ranker // 3
            items = rng.permutation(8)[: rng.integers(self.shortest, self.longest + 1)]
            price, owned = rng.uniform(1, 12, len(items)), rng.random(len(items)) < 0.3
            frame = pd.DataFrame(np.column_stack([traits[items], price, owned]), columns=TERMS)
            utility = frame.to_numpy() @ tastes[person] + rng.gumbel(size=len(items))
            rank = pd.Series(utility.round() if self.tied else utility).rank(
                method="min", ascending=False
            )
            frames.append(
                frame.assign(
                    ranker=ranker,
                    person=person,
                    region=["east", "north", "west"][rng.integers(3)],
                    count=rng.integers(1, 5),
                    item=items,
                    rank=rank if self.top is None else rank.where(rank <= self.top),
                )
            )
        return pd.concat(frames, ignore_index=True)


def as_survival(long: pd.DataFrame, unranked: str = "absent") -> pd.DataFrame:
    """Add time and status: the rank is the time, and items that share last place are censored."""
    rows = long.dropna(subset="rank") if unranked == "absent" else long
    time = rows["rank"].fillna(rows["rank"].max() + 1)
    last = time == time.groupby(rows["ranker"]).transform("max")
    shared = last.groupby(rows["ranker"]).transform("sum") > 1
    return rows.assign(time=time, status=(~(last & shared)).astype(int))
