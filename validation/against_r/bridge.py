"""Run R code on Python values. The only module that imports rpy2.

>>> if why_not("survival") is None:
...     total = run("sum(x)", x=np.arange(3.0))
"""

import functools
import subprocess
import sys
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

__all__ = ["RError", "run", "versions", "why_not"]


class RError(RuntimeError):
    """R cannot be reached, or the code stopped with an error."""


def why_not(*packages: str) -> str | None:
    """Why R with these packages cannot be used here, or None if it can."""
    _, failure = _start()
    if failure is not None:
        return failure
    for package in packages:
        if not run("nzchar(system.file(package = name))", name=package)[0]:
            return f"the R package {package} is not installed"
    return None


def versions(*packages: str) -> dict[str, str]:
    """The versions of R, of these R packages and of rpy2."""
    found = {"R": run("as.character(getRversion())")[0]}
    for package in packages:
        found[package] = run("packageDescription(name)$Version", name=package)[0]
    return found | {"rpy2": metadata.version("rpy2")}


def run(code: str, /, **variables: object) -> Any:
    """Evaluate R code in a fresh environment that holds the variables, and return its value.

    Going in, a data frame keeps its column names and its factors their levels, an array keeps
    its shape, and a list or dict becomes an R list. Coming back, a named list is a dict, any
    other list a list, text a list of strings, and numbers or logicals an array with R's
    dimensions, so a scalar has length one.
    """
    robjects, failure = _start()
    if failure is not None:
        raise RError(failure)
    scope = robjects.baseenv["new.env"](parent=robjects.globalenv)
    for name, value in variables.items():
        scope[name] = _to_r(robjects, value)
    # Catching the error in R keeps its message off the console.
    outcome = robjects.r(
        """function(code, scope) tryCatch(
            list(value = eval(parse(text = code), scope)),
            error = function(e) list(error = conditionMessage(e)))"""
    )(code, scope)
    result = _from_r(robjects, outcome)
    if "error" in result:
        raise RError(f"R stopped: {result['error'][0]}")
    return result["value"]


@functools.cache
def _start() -> tuple[Any, str | None]:
    """The module rpy2.robjects, or the reason that it does not load."""
    # A missing or mismatched R raises errors of many kinds, or ends the process that loads it.
    trial = subprocess.run(
        [sys.executable, "-c", "import rpy2.robjects"], capture_output=True, errors="replace"
    )
    if trial.returncode:
        lines = trial.stderr.strip().splitlines() or [f"exit status {trial.returncode}"]
        return None, f"rpy2 cannot start R ({lines[-1][:120]})"
    from rpy2 import robjects

    return robjects, None


def _to_r(robjects: Any, value: Any) -> Any:
    base = robjects.baseenv
    if value is None:
        return robjects.NULL
    if isinstance(value, pd.DataFrame):
        columns = _to_r(robjects, dict(value.items()))
        return base["data.frame"](columns, **{"check.names": False})
    if isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype):
        levels = value.cat.categories.astype(str)
        return base["factor"](
            _to_r(robjects, value.cat.codes),
            levels=_to_r(robjects, np.arange(len(levels))),
            labels=_to_r(robjects, levels),
            ordered=bool(value.cat.ordered),
        )
    if isinstance(value, Mapping):
        return robjects.ListVector({name: _to_r(robjects, part) for name, part in value.items()})
    if isinstance(value, list):
        return base["list"](*(_to_r(robjects, part) for part in value))
    array = np.asarray(value)
    vector_type = {
        "b": robjects.BoolVector,
        "i": robjects.IntVector,
        "u": robjects.IntVector,
        "f": robjects.FloatVector,
    }.get(array.dtype.kind, robjects.StrVector)
    vector = vector_type(array.ravel(order="F").tolist())
    if array.ndim > 1:
        return base["array"](vector, dim=robjects.IntVector(array.shape))
    return vector


def _from_r(robjects: Any, value: Any) -> Any:
    if value is robjects.NULL:
        return None
    if isinstance(value, robjects.ListVector):
        parts = [_from_r(robjects, part) for part in value]
        names = robjects.baseenv["names"](value)
        return parts if names is robjects.NULL else dict(zip(names, parts, strict=True))
    if isinstance(value, robjects.StrVector):
        return list(value)
    array = np.array(list(value))
    shape = robjects.baseenv["dim"](value)
    return array if shape is robjects.NULL else array.reshape(tuple(shape), order="F")
