"""The R package's outputs on our simulated inputs, kept for machines that lack the package.

``python -m validation.against_r.record`` redoes the files in ``recorded/``.
"""

import functools
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from validation.against_r import bridge, distribution, r_package
from validation.against_r.designs import DESIGNS, Design, Problem
from validation.against_r.r_package import Fits

FOLDER = Path(__file__).with_name("recorded")
_ABOUT = "Simulated inputs, and outputs of the R package SFPL. Made by validation.against_r.record."


def problem(design: Design) -> Problem:
    """The stored inputs of a design, which outlast a change in numpy's random stream."""
    entry = _read("fits")[design.name]["input"]
    return Problem(
        np.array(entry["x"]),
        [np.array(group) for group in entry["y"]],
        np.array(entry["ls_vec"]),
        np.array(entry["lf_vec"]),
    )


def fits(design: Design) -> Fits:
    """What R returned for the stored inputs of a design."""
    return Fits.from_lists(_read("fits")[design.name]["output"])


def statistics(setting: distribution.Setting) -> dict[str, np.ndarray]:
    """The statistics of R's draws from ``data_sim``."""
    return {name: np.array(values) for name, values in _read("data_sim")[setting.name].items()}


def versions() -> dict[str, str]:
    """The versions that made the record."""
    return _read("fits")["versions"]


def live_statistics(setting: distribution.Setting) -> dict[str, np.ndarray]:
    """The statistics of seeded draws from the installed R package."""
    return distribution.statistics(r_package.data_sim(vars(setting), distribution.DRAWS, seed=1))


def record_fits(designs: Iterable[Design], folder: Path) -> None:
    """Simulate each design, fit it in R, and write inputs and outputs together."""
    entries = {}
    for seed, design in enumerate(designs):
        print(design.name, file=sys.stderr)
        inputs = design.simulate(seed)
        entries[design.name] = {"input": vars(inputs), "output": vars(r_package.fit(inputs))}
    _write(folder / "fits.json", entries)


def record_data_sim(folder: Path) -> None:
    """Draw from R's ``data_sim``, and write the statistics of the draws."""
    entries = {setting.name: live_statistics(setting) for setting in distribution.SETTINGS}
    _write(folder / "data_sim.json", entries)


def main() -> int:
    """Redo the record, or say why that cannot be done here."""
    if reason := bridge.why_not("SFPL"):
        print(f"Nothing was recorded: {reason}.", file=sys.stderr)
        return 1
    record_fits(DESIGNS, FOLDER)
    record_data_sim(FOLDER)
    return 0


@functools.cache
def _read(name: str) -> dict[str, Any]:
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))


def _write(path: Path, entries: dict[str, Any]) -> None:
    """JSON with a line per entry, so that a diff shows which entries changed."""
    header = {"about": _ABOUT, "versions": bridge.versions("SFPL") | {"numpy": np.__version__}}
    encode = json.JSONEncoder(separators=(",", ":"), default=np.ndarray.tolist).encode
    lines = [f"{encode(name)}:{encode(entry)}" for name, entry in (header | entries).items()]
    path.parent.mkdir(exist_ok=True)
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    sys.exit(main())
