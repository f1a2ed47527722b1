import numpy as np
import pandas as pd
import pytest

from validation.against_r import bridge

pytestmark = pytest.mark.usefixtures("r")


def test_a_matrix_keeps_its_rows_and_columns():
    x = np.arange(6.0).reshape(2, 3)
    result = bridge.run("list(row = x[1, ], flipped = t(x))", x=x)
    assert result["row"].tolist() == [0, 1, 2]
    assert np.array_equal(result["flipped"], x.T)


def test_a_frame_keeps_names_types_and_levels():
    frame = pd.DataFrame(
        {
            "dry matter": [1.5, np.nan],
            "n": [1, 2],
            "flag": [True, False],
            "text": ["u", "v"],
            "f": pd.Categorical(["x", None], ["y", "x"]),
        }
    )
    seen = bridge.run("list(names(d), sapply(d, class), levels(d$f), colSums(is.na(d)))", d=frame)
    assert seen[0] == list(frame)
    assert seen[1] == ["numeric", "integer", "logical", "character", "factor"]
    assert seen[2] == ["y", "x"]
    assert seen[3].tolist() == [1, 0, 0, 0, 1]


def test_an_error_carries_the_message_and_variables_do_not_last():
    bridge.run("left_over <- 1")
    with pytest.raises(bridge.RError, match="left_over"):
        bridge.run("left_over")


def test_an_absent_package_is_named():
    assert bridge.why_not("stats") is None
    assert "notInstalled" in bridge.why_not("stats", "notInstalled")
