import os
from pathlib import Path

import pytest
from hypothesis import settings

from pysfpl import datasets, sfpl

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data sets (data/) and their reference values (expected/)."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("PYSFPL_REFERENCE_DATA", default))
    if not (folder / "data").is_dir():
        reason = "the real data sets are not here; PYSFPL_REFERENCE_DATA names their folder"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture
def tasting():
    return datasets.load_example()


@pytest.fixture(scope="session")
def chosen():
    """The default analysis of the example."""
    return sfpl("rank ~ .", datasets.load_example(), group="region")
