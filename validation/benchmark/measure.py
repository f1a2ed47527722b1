"""Time a piece of work, and find its peak memory."""

import gc
import statistics
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from validation.against_r import bridge

MEGABYTE = 2**20


@dataclass(frozen=True)
class Measure:
    """The median seconds of some runs, the peak megabytes allocated in one, and its answer."""

    seconds: float
    megabytes: float
    answer: Any


def measure(work: Callable[[], Any], budget: float = 3.0, traced: bool = True) -> Measure:
    """Run once under tracemalloc, which also warms up, then 3 to 200 times within the budget."""
    gc.collect()
    if traced:
        tracemalloc.start()
    answer = work()
    peak = tracemalloc.get_traced_memory()[1] / MEGABYTE if traced else float("nan")
    tracemalloc.stop()
    times: list[float] = []
    while len(times) < 3 or (sum(times) < budget and len(times) < 200):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return Measure(statistics.median(times), peak, answer)


def measure_r(setup: str, code: str, runs: int, **variables: Any) -> Measure:
    """The same by R's own clock and garbage collector, so that moving the data is not counted."""
    found = bridge.run(
        f"""{setup}
        before <- sum(gc(reset = TRUE)[, 2])
        seconds <- numeric({runs})
        for (i in 1:{runs}) seconds[i] <- system.time(answer <- {code})[["elapsed"]]
        used <- gc()
        list(seconds = median(seconds), peak = sum(used[, ncol(used)]) - before, answer = answer)
        """,
        **variables,
    )
    return Measure(float(found["seconds"][0]), float(found["peak"][0]), found["answer"])
