"""Redraw the tutorial's figures by running its code: ``python docs/figures/make.py``."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

FIGURES = Path(__file__).resolve().parent


def main() -> None:
    """Run the tutorial beside a copy of the example data, and keep the pictures."""
    tutorial = (FIGURES.parent / "tutorial.md").read_text()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        shutil.copytree(FIGURES.parents[1] / "data", "data")
        exec("\n".join(re.findall(r"```python\n(.*?)```", tutorial, re.S)), {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, FIGURES)


if __name__ == "__main__":
    main()
