import pytest

from validation.against_r.checks import NotRun, require_r


@pytest.fixture
def r():
    """Skip a test that needs R where there is none. Under CI, fail it."""
    try:
        require_r()
    except NotRun as reason:
        pytest.skip(str(reason))
