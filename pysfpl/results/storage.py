"""Saved fits: versioned JSON that holds no rankings and no code. docs/saving.md has the format."""

import datetime
import hashlib
import json
import os
import secrets
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysfpl._version import __version__
from pysfpl.core.arrays import Floats
from pysfpl.design import columns, limits
from pysfpl.design.blueprint import Blueprint, Variable
from pysfpl.design.expressions import Expression
from pysfpl.design.roles import Roles
from pysfpl.design.schema import Schema
from pysfpl.errors import DataError, culprits, quote
from pysfpl.results.record import Record
from pysfpl.selection.fitting import Estimate
from pysfpl.selection.settings import Settings

FORMAT = "pysfpl"
VERSION = 1


def save(path: str | os.PathLike[str], record: Record, free_cov: Floats | None) -> None:
    """Write the whole file under another name first, so that a failure leaves the old one."""
    fit = _encode(record, free_cov)
    document = {"format": FORMAT, "version": VERSION, "pysfpl": __version__}
    text = json.dumps({**document, "sha256": _digest(fit), "fit": fit}, allow_nan=False)
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> tuple[Record, Floats | None]:
    """A record, and the covariance of its free values if it has one."""
    name = repr(os.fspath(path))
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError):
        raise DataError(
            f"{name} is damaged, or is not a saved pysfpl model: it is not JSON."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{name} is not a saved pysfpl model.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise DataError(
            f"{name} was saved by a newer pysfpl, in format version {version}. "
            f"This one reads up to version {VERSION}: upgrade pysfpl."
        )
    try:
        if version != VERSION or document["sha256"] != _digest(document["fit"]):
            raise DataError("its contents do not match its version and checksum.")
        return _decode(document["fit"])
    except DataError as error:
        raise DataError(f"{name} is damaged: {error}") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise DataError(f"{name} is damaged: a part is missing or has the wrong form.") from None


def _digest(fit: Any) -> str:
    return hashlib.sha256(json.dumps(fit, sort_keys=True).encode()).hexdigest()


def _check_portable(blueprint: Blueprint) -> None:
    expressions = [v.expression for v in blueprint.variables if v.expression]
    unknown = [expression.text for expression in expressions if not expression.is_portable()]
    if unknown:
        raise DataError(
            f"A saved model can use only the built-in transforms, since loading must run no code, "
            f"and {culprits(unknown)} is not one. Compute it as a column, or pickle the result."
        )


def _encode(record: Record, free_cov: Floats | None) -> dict[str, Any]:
    schema, estimate = record.schema, record.estimate
    _check_portable(schema.blueprint)
    table = None
    if schema.table is not None:
        table = {
            "items": _pack(schema.table.index.tolist()),
            "columns": [[name, *_pack_column(schema.table[name])] for name in schema.table],
        }
    return {
        "formula": schema.formula,
        "roles": _pack(asdict(schema.roles)),
        "variables": [_encode_variable(variable) for variable in schema.blueprint.variables],
        "terms": _pack(schema.blueprint.terms),
        "groups": _pack(schema.groups),
        "counts": _pack(schema.counts),
        "scale": _pack(schema.scale),
        "standardize": schema.standardize,
        "data_notes": schema.notes,
        "items": _pack(schema.items),
        "item_x": _pack(schema.item_x),
        "item_table": table,
        "settings": _pack(vars(record.settings)),
        "estimate": _pack(vars(estimate)),
        "llnull": record.llnull,
        "covariance": _pack(free_cov),
    }


def _encode_variable(variable: Variable) -> dict[str, Any]:
    call = variable.expression
    return {
        "name": variable.name,
        "levels": _pack(variable.levels),
        "width": variable.width,
        "call": call
        and _pack({"columns": call.columns, "constants": call.constants, "states": call.states}),
    }


def _decode(fit: dict[str, Any]) -> tuple[Record, Floats | None]:
    variables = []
    for entry in fit["variables"]:
        name, call = str(entry["name"]), _unpack(entry["call"])
        expression = call and Expression(
            name, call["columns"], call["constants"], {}, call["states"]
        )
        variables.append(Variable(name, expression, _unpack(entry["levels"]), int(entry["width"])))
    blueprint = Blueprint(variables, _unpack(fit["terms"]))
    _check_portable(blueprint)
    groups, items = _unpack(fit["groups"]), _unpack(fit["items"])
    shape = (len(groups), sum(blueprint.widths))
    limits.check_model(shape[1], shape[0])
    table = None
    if saved := fit["item_table"]:
        cells = {name: _unpack_column(*column) for name, *column in saved["columns"]}
        table = pd.DataFrame(cells, pd.Index(_unpack(saved["items"]), tupleize_cols=False))
    schema = Schema(
        formula=str(fit["formula"]),
        roles=Roles(**_unpack(fit["roles"])),
        blueprint=blueprint,
        groups=groups,
        counts=_unpack(fit["counts"]).reshape(shape[0]),
        scale=_unpack(fit["scale"]).reshape(shape[1]),
        standardize=bool(fit["standardize"]),
        notes=list(fit["data_notes"]),
        items=items,
        item_x=fit["item_x"] and _unpack(fit["item_x"]).reshape(len(items), shape[1]),
        table=table,
    )
    estimate = Estimate(**_unpack(fit["estimate"]))
    record = Record(schema, Settings(**_unpack(fit["settings"])), estimate, float(fit["llnull"]))
    if estimate.coef.shape != shape or not np.isfinite(estimate.coef).all():
        raise DataError("its coefficients do not fit its terms and groups.")
    df = int(record.statistics["df_model"])
    cov = None if estimate.kind == "penalised" else _unpack(fit["covariance"]).reshape(df, df)
    return record, cov


def _pack_column(column: pd.Series) -> list[Any]:
    values = _pack(column.astype(object).where(column.notna(), None).tolist())
    return [
        values,
        _pack(column.cat.categories.tolist()) if columns.is_categorical(column) else None,
    ]


def _unpack_column(values: Any, categories: Any) -> Any:
    return (
        _unpack(values)
        if categories is None
        else pd.Categorical(_unpack(values), _unpack(categories))
    )


def _pack(value: Any) -> Any:
    """JSON for a value. What JSON lacks becomes an object with one key, which names the type."""
    if isinstance(value, np.generic):
        value = value.item()
    match value:
        case float() if not np.isfinite(value):
            return {"float": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case list():
            return [_pack(element) for element in value]
        case tuple():
            return {"tuple": _pack(list(value))}
        case dict():
            return {"pairs": [[key, _pack(element)] for key, element in value.items()]}
        case np.ndarray():
            return {"array": [list(value.shape), _pack(value.ravel().tolist())]}
        case pd.Interval():
            return {"interval": _pack([value.left, value.right, value.closed])}
        case pd.Period():
            return {"period": [str(value), value.freqstr]}
        case datetime.datetime():
            return {"timestamp": value.isoformat()}
        case datetime.date():
            return {"date": value.isoformat()}
    raise DataError(
        f"The label {quote(value)} is a {type(value).__name__}, which cannot be saved. "
        "Use text or numbers as labels, or pickle the result."
    )


_UNPACK: dict[str, Any] = {
    "float": float,
    "tuple": tuple,
    "pairs": dict,
    "array": lambda parts: np.array(parts[1]).reshape(parts[0]),
    "interval": lambda parts: pd.Interval(*parts),
    "period": lambda parts: pd.Period(*parts),
    "timestamp": pd.Timestamp,
    "date": datetime.date.fromisoformat,
}


def _unpack(value: Any) -> Any:
    if isinstance(value, list):
        return [_unpack(element) for element in value]
    if isinstance(value, dict):
        ((kind, content),) = value.items()
        return _UNPACK[kind](_unpack(content))
    return value
