"""Sort the rows of a long frame into checked rankings."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysfpl.core.arrays import Bools, Floats, Ints, examples, joint_codes, offsets, run_bounds
from pysfpl.core.rankings import Rankings
from pysfpl.design import columns, limits
from pysfpl.design.columns import Labels
from pysfpl.design.roles import Roles, row_labels
from pysfpl.errors import DataError, culprits, quote, warn
from pysfpl.frames import require_column

ONE_GROUP = "all"


@dataclass(frozen=True, eq=False)
class Layout:
    """The informative rankings of a frame.

    Attributes
    ----------
    source : (positions,)
        The frame row behind each position of ``rankings``.
    rankings : Rankings
        Ordered by group and ranker id. Its ``row`` is ``source``.
    ids, clusters : (n,)
        The order of each ranking's id among all ids, and the number of its cluster.
    left_out : dict
        Counts of what is not used.
    """

    source: Ints
    rankings: Rankings
    groups: list[object]
    ids: Ints
    clusters: Ints | None
    left_out: dict[str, int]


class Rows:
    """A long frame with its identifying columns read. `arrange` does the rest."""

    def __init__(self, frame: pd.DataFrame, roles: Roles) -> None:
        if frame.empty:
            raise DataError("The data has no rows.")
        self.frame, self.roles = frame, roles
        self.rank = _read_ranks(frame, roles)
        #: Rows that were on offer.
        self.offered = ~np.isnan(self.rank)
        self.ids, self.n_ids = ranker_ids(frame, roles)
        if roles.group is None:
            self.group = Labels(np.zeros(len(frame), dtype=np.intp), pd.Index([ONE_GROUP]))
        else:
            self.group = columns.distinct_labels(require_column(frame, roles.group, "group="))
            limits.check_model(1, len(self.group))
        self.item = None if roles.item is None else columns.distinct_labels(frame[roles.item])
        self.ranking, self.n_rankings = joint_codes(
            [(self.group.codes + 1, len(self.group) + 1), (self.ids, self.n_ids)]
        )

    def varies(self, column: pd.Series) -> bool:
        """Whether a column takes two values, other than missing, within some ranking."""
        for rows in (slice(0, 2000), slice(None)):
            try:
                codes = pd.factorize(column.iloc[rows])[0]
            except TypeError:
                return True
            known = (codes >= 0) & self.offered[rows]
            if _uneven(codes[known], self.ranking[rows][known], self.n_rankings).any():
                return True
        return False

    def arrange(self, covariates: Mapping[str, pd.Series]) -> Layout:
        """Check the rankings, and leave out what is absent, dropped or uninformative."""
        frame, roles = self.frame, self.roles
        keep = self._complete(covariates)
        if self.n_rankings > self.n_ids and roles.group not in roles.ranker:
            self._check_straddling()
        source = np.flatnonzero(keep)
        if not len(source):
            raise DataError("No row is left: all have a missing rank, group or covariate.")
        self._check_repeats(source)
        ranking = self.ranking[source]
        place, places = pd.factorize(self.rank[source], sort=True)
        key = ranking * len(places) + place
        if (key[1:] < key[:-1]).any():
            order = np.argsort(key, kind="stable")
            source, ranking, key = source[order], ranking[order], key[order]

        length = np.bincount(ranking, minlength=self.n_rankings)
        limits.check_length(int(length.max()))
        opens_tie = np.append(True, key[1:] != key[:-1])
        informative = np.bincount(ranking[opens_tie], minlength=self.n_rankings) > 1
        weight = np.ones(self.n_rankings)
        if roles.weights is not None:
            weight[ranking] = self._weights(source)
        used = informative & (weight > 0)
        grouped = np.zeros(self.n_rankings, dtype=bool)
        grouped[self.ranking[self.group.codes >= 0]] = True
        left_out = {
            "absent": int((~self.offered).sum()),
            "dropped": int((self.offered & ~keep).sum()),
            "uninformative": int((grouped & ~informative).sum()),
            "weightless": int((informative & ~used).sum()),
        }
        if not used.any():
            raise DataError(
                "No ranking has any information: each has one item, only ties, or no weight. "
                f"Does {culprits(roles.ranker)} identify a ranking (ranker=)? If only winners "
                "have a rank, use unranked='last'."
            )
        if not used.all():
            source, opens_tie = source[used[ranking]], opens_tie[used[ranking]]

        start = offsets(length[used])
        first = source[start[:-1]]
        group = self.group.take(first)
        if len(group) < len(self.group):
            empty = culprits(self.group.levels.difference(group.levels, sort=False))
            warn(f"Group {empty} has no informative ranking, and is left out.")
        clusters = None
        if roles.cluster is not None:
            clusters = per_ranking(frame, roles, roles.cluster, "cluster=", source, start).codes
        rankings = Rankings(
            source,
            start,
            *run_bounds(opens_tie),
            group.codes,
            weight[used],
            len(group),
            roles.ties == "efron",
        )
        return Layout(source, rankings, group.levels.tolist(), self.ids[first], clusters, left_out)

    def _complete(self, covariates: Mapping[str, pd.Series]) -> Bools:
        roles = self.roles
        gaps = {roles.group: self.group.codes < 0}
        if self.item is not None:
            gaps[roles.item] = self.item.codes < 0
        keep = self.offered.copy()
        for name in dict.fromkeys([*gaps, *covariates]):
            gap = gaps[name] if name in gaps else columns.missing(covariates[str(name)])
            if gap.any() and (gap := gap & self.offered).any():
                if roles.missing == "raise":
                    raise DataError(
                        f"{quote(name)} is missing for {roles.locate(self.frame, gap)}. Fill it "
                        "in, or use missing='drop' to take those rows out of their rankings."
                    )
                keep &= ~gap
        return keep

    def _check_repeats(self, source: Ints) -> None:
        if self.item is None:
            return
        key = self.ranking[source] * len(self.item) + self.item.codes[source]
        ordered = np.sort(key)
        twice = ordered[1:][ordered[1:] == ordered[:-1]]
        if len(twice):
            where = self.roles.locate(self.frame, source[np.isin(key, twice)])
            raise DataError(
                f"{quote(self.roles.item)} has an item twice in one ranking, for {where}. If these "
                "are separate rankings, give ranker= every column that tells them apart, or group= "
                "if the ids restart in each group."
            )

    def _check_straddling(self) -> None:
        """Tell one ranking cut across groups from ids that restart in each group."""
        one = examples(self.ranking, self.n_rankings)
        known = self.group.codes[one] >= 0
        pieces = np.bincount(self.ids[one][known], minlength=self.n_ids)
        rows = np.flatnonzero((pieces[self.ids] > 1) & (self.group.codes >= 0) & self.offered)
        if not len(rows):
            return
        ids, piece, rank = self.ids[rows], self.ranking[rows], np.abs(self.rank[rows])
        # A whole ranking has two rows or more, and starts at the same rank as its namesakes.
        lowest, lowest_of_id = np.full(self.n_rankings, np.inf), np.full(self.n_ids, np.inf)
        np.minimum.at(lowest, piece, rank)
        np.minimum.at(lowest_of_id, ids, rank)
        size = np.bincount(piece, minlength=self.n_rankings)
        broken = (size[piece] == 1) | (lowest[piece] > lowest_of_id[ids])
        broken &= size[piece] < np.bincount(ids)[ids]
        suspect = np.isin(ids, ids[broken])
        if not suspect.any():
            return
        table = pd.DataFrame({"id": ids, "rank": rank, "row": rows})[suspect]
        if self.item is not None:
            table["item"] = self.item.codes[table["row"]]
            table = table[~table["id"].isin(table["id"][table.duplicated(["id", "item"])])]
        second_largest = np.sort(np.bincount(self.group.codes[one][known]))[-2]
        if 2 * (pieces > 1).sum() > second_largest and (size == 1).sum() < 0.2 * (size > 0).sum():
            # Ids do restart, so only pieces that together rank 1 to m are one ranking.
            # Among scores, rather than places from 1, even that would be coincidence.
            places = (lowest[size > 0] == 1).mean() > 0.8
            whole = table["rank"] == table.groupby("id")["rank"].rank(method="first")
            table = table[whole.groupby(table["id"]).transform("all") & places]
        if len(table):
            group, where = (
                self.roles.group,
                self.roles.locate(self.frame, table["row"], items=False),
            )
            raise DataError(
                f"{quote(group)} changes within the ranking of {where}, but a ranking belongs to "
                "one group. If these are separate rankings, "
                f"use ranker={[group, *self.roles.ranker]}."
            )

    def _weights(self, source: Ints) -> Floats:
        name = self.roles.weights
        weight = columns.numbers(require_column(self.frame, name, "weights="))[source]
        faults = {
            "missing or infinite": ~np.isfinite(weight),
            "negative": weight < 0,
            "not constant within the ranking": _uneven(
                weight, self.ranking[source], self.n_rankings
            ),
        }
        for fault, rows in faults.items():
            if rows.any():
                where = self.roles.locate(self.frame, source[rows], items=False)
                raise DataError(
                    f"The weight {quote(name)} is {fault} for {where}. "
                    "A weight is the number of times that a ranking was given."
                )
        return weight


def _uneven(values: np.ndarray, ranking: Ints, count: int) -> Bools:
    """The rows whose value differs from that of some row of their ranking."""
    if not len(values):
        return np.zeros(0, dtype=bool)
    return values != values[examples(ranking, count)][ranking]


def ranker_ids(frame: pd.DataFrame, roles: Roles) -> tuple[Ints, int]:
    """Number the ranker ids in sorted order."""
    parts = []
    for name in roles.ranker:
        labels = columns.distinct_labels(require_column(frame, name, "ranker="), case=False)
        if (labels.codes < 0).any():
            raise DataError(
                f"{quote(name)} is missing in {row_labels(frame, labels.codes < 0)}. "
                "Every row needs the id of its ranking."
            )
        parts.append((labels.codes, len(labels)))
    return joint_codes(parts) if len(parts) > 1 else parts[0]


def per_ranking(
    frame: pd.DataFrame, roles: Roles, name: str, option: str, source: Ints, start: Ints
) -> Labels:
    """A column of labels that each ranking must have exactly one of."""
    labels = columns.distinct_labels(require_column(frame, name, option), case=False)
    codes = labels.codes[source]
    uneven = codes != np.repeat(codes[start[:-1]], np.diff(start))
    for fault, rows in (("is missing for", codes < 0), ("changes within the ranking of", uneven)):
        if rows.any():
            where = roles.locate(frame, source[rows], items=False)
            raise DataError(
                f"{quote(name)} ({option}) {fault} {where}. It needs one value per ranking."
            )
    return labels.take(source[start[:-1]])


def _read_ranks(frame: pd.DataFrame, roles: Roles) -> Floats:
    """Ranks with the best lowest, NaN for an absent item, and infinity for an unranked loser."""
    column = require_column(frame, roles.rank, "the left side of the formula")
    name = quote(roles.rank)
    if columns.is_categorical(column) and column.cat.ordered:
        rank = np.where(column.cat.codes < 0, np.nan, column.cat.codes + 1.0)
    else:
        try:
            rank = columns.numbers(column)
        except DataError as error:
            words = pd.to_numeric(column.astype(object), errors="coerce").isna() & column.notna()
            where = f" See {roles.locate(frame, words.to_numpy())}." if words.any() else ""
            raise DataError(
                f"{error}{where} Leave the rank of an unranked item empty. "
                "Ranks in words need an ordered Categorical, best first."
            ) from None
    if np.isinf(rank).any():
        raise DataError(
            f"{name} is infinite for {roles.locate(frame, np.isinf(rank))}. "
            "Leave it empty, and use unranked='last' if those items lost."
        )
    if roles.best == "high":
        rank = -rank
    elif (rank < 0).any():
        raise DataError(
            f"{name} is negative for {roles.locate(frame, rank < 0)}. If that is a code for "
            "unranked, make it missing. If these are scores, largest best, use best='high'."
        )
    elif (rank == 0).any():
        raise DataError(
            f"{name} is 0 for {roles.locate(frame, rank == 0)}. If 0 means unranked, as in R, "
            "replace it with a missing value. If the ranks are zero-based, add 1. "
            "If they are scores, largest best, use best='high'."
        )
    return np.where(np.isnan(rank), np.inf, rank) if roles.unranked == "last" else rank
