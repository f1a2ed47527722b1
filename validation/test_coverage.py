from validation import coverage


def test_a_short_run_is_nominal():
    table = coverage.measure(replicates=60, seed=2, n_jobs=None)
    assert len(table) == 13
    assert table["nominal"].all(), table
