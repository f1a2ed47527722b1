"""Independent, slow and plain statements of the mathematics, and data to try them on."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.special import logsumexp


def choices(frame, terms, ties="efron"):
    """Yield (group, weight, the winner's covariates, the set's covariates, its members' shares)."""
    for (group, _), rows in frame.groupby(["group", "ranker"]):
        x, rank = rows[terms].to_numpy(float), rows["rank"].to_numpy()
        weight = rows["w"].iloc[0] if "w" in rows else 1.0
        for place in np.unique(rank)[:-1]:
            tied = np.flatnonzero(rank == place)
            for j, winner in enumerate(tied):
                share = np.where(rank == place, 1 - (ties == "efron") * j / len(tied), 1.0)
                yield group, weight, x[winner], x[rank >= place], share[rank >= place]


def loglike(frame, params, ties="efron"):
    total = 0.0
    for group, weight, winner, x, share in choices(frame, list(params.index), ties):
        total += weight * -logsumexp((x - winner) @ params[group].to_numpy(), b=share)
    return total


def within_sd(frame, terms):
    weight = frame["w"] if "w" in frame else pd.Series(1.0, frame.index)
    rankings = frame.groupby(["group", "ranker"])
    deviation = frame[terms] - rankings[terms].transform("mean")
    size = rankings["rank"].transform("size")
    return np.sqrt((deviation**2).mul(weight, axis=0).sum() / (weight * (size - 1) / size).sum())


def conic_fit(frame, terms, shrink, fuse, standardize=True, ties="efron"):
    """The minimiser by Clarabel, and the objective as a function of a params frame.

    ``shrink`` broadcasts to (p, K) and ``fuse`` to (p, K, K).
    """
    groups = sorted(frame["group"].unique())
    shape = len(terms), len(groups)
    sd = within_sd(frame, terms).to_numpy()
    unit = np.ones(len(terms)) if standardize else sd
    shrink = np.broadcast_to(shrink, shape) / unit[:, None]
    fuse = np.broadcast_to(fuse, (*shape, shape[1])) / unit[:, None, None]
    first = frame.drop_duplicates(["group", "ranker"])
    total = first["w"].sum() if "w" in first else len(first)

    beta = cp.Variable(shape)  # per standard deviation, or Clarabel would lose the small scales
    alike = {}
    for group, weight, winner, x, share in choices(frame, terms, ties):
        alike.setdefault((groups.index(group), len(x)), []).append(
            (weight, (x - winner) / sd, share)
        )
    objective = cp.sum(cp.multiply(shrink, cp.abs(beta)))
    for (k, size), sets in alike.items():
        weight, x, share = map(np.array, zip(*sets, strict=True))
        utility = cp.reshape(x.reshape(-1, shape[0]) @ beta[:, k], (-1, size), order="C")
        objective += weight @ cp.log_sum_exp(utility + np.log(share), axis=1) / total
    for k, j in itertools.combinations(range(shape[1]), 2):
        objective += fuse[:, k, j] @ cp.abs(beta[:, k] - beta[:, j])
    precise = {
        "tol_gap_abs": 1e-11,
        "tol_gap_rel": 1e-11,
        "tol_feas": 1e-11,
        "max_step_fraction": 0.9,
    }
    cp.Problem(cp.Minimize(total * objective)).solve("CLARABEL", **precise)
    best = pd.DataFrame(beta.value / sd[:, None], terms, groups)

    def value(params):
        beta.value = params.to_numpy() * sd[:, None]
        return objective.value

    return best, value


def survey(
    seed, n=25, groups=2, items=7, terms=3, longest=5, ties=False, personal=False, weights=False
):
    """Simulated rankings of different lengths, with covariates x1, x2, ..."""
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(items, terms))
    beta = rng.normal(size=terms) * 0.5 + rng.normal(size=(groups, terms)) * 0.3
    rows = []
    for ranker in range(n * groups):
        k, m = ranker % groups, rng.integers(2, longest + 1)
        offered = rng.choice(items, m, replace=False)
        x = table[offered] + personal * rng.normal(size=(m, terms))
        rank = np.argsort(np.argsort(-x @ beta[k] - rng.gumbel(size=m)))
        if ties:
            rank = np.cumsum([0, 1, *rng.integers(2, size=m - 2)][:: rng.choice([1, -1])])[rank]
            rank = rank if np.ptp(rank) else np.arange(m)
        weight = rng.integers(1, 4)
        rows += [
            (f"g{k}", ranker, f"i{j}", r + 1, weight, *v)
            for j, r, v in zip(offered, rank, x, strict=True)
        ]
    frame = pd.DataFrame(rows, columns=["group", "ranker", "item", "rank", "w", *names(terms)])
    return frame if weights else frame.drop(columns="w")


def names(terms):
    return [f"x{q + 1}" for q in range(terms)]


def repeated(frame):
    """Each ranking w times over, with neighbouring ids."""
    copies = [
        frame[frame["w"] > c].assign(ranker=lambda d, c=c: 10 * d["ranker"] + c)
        for c in range(frame["w"].max())
    ]
    return pd.concat(copies, ignore_index=True).drop(columns="w")
