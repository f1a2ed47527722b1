"""``data_sim`` against R's, by two-sample Kolmogorov-Smirnov tests on seeded draws."""

import functools

import numpy as np

from pysfpl import cran
from validation.against_r import bridge, record
from validation.against_r.checks import Case, Check, Outcome
from validation.against_r.distribution import DRAWS, SETTINGS, Setting, statistics

LEVEL = 1e-4
# The asymptotic critical distance of one test, for two samples of DRAWS values. It is
# conservative for the statistics that are counts.
CRITICAL_DISTANCE = float(np.sqrt(-np.log(LEVEL / 2) / DRAWS))


def cases() -> list[Case]:
    """One case per setting."""
    return [Case("SFPL", s.name, functools.partial(_run, s)) for s in SETTINGS]


def compare(ours: dict[str, np.ndarray], theirs: dict[str, np.ndarray]) -> list[Check]:
    """The largest distance among the statistics of x, of beta and of y."""
    return [
        Check(
            f"distribution of {part}",
            max(_distance(ours[name], theirs[name]) for name in ours if name.startswith(part)),
            CRITICAL_DISTANCE,
        )
        for part in ("x", "beta", "y")
    ]


def _distance(one: np.ndarray, other: np.ndarray) -> float:
    """The largest gap between two empirical distribution functions."""
    points = np.union1d(one, other)[:, None]
    return float(np.abs((one <= points).mean(axis=1) - (other <= points).mean(axis=1)).max())


def _run(setting: Setting) -> Outcome:
    ours = statistics(cran.data_sim(**vars(setting), seed=seed) for seed in range(DRAWS))
    if bridge.why_not("SFPL"):
        return Outcome("recorded", compare(ours, record.statistics(setting)))
    return Outcome("live", compare(ours, record.live_statistics(setting)))
