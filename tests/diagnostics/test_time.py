"""Times that repeat, and columns that hold the time."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, warnings_of

from sklearn_sos import SOBIDimension

DAYS = pd.date_range("2020", periods=1500)


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.to_period(),
        DAYS.astype(str),
        pd.Index(np.arange(1500) / 250),
        pd.Index(range(1500), dtype="Int64"),
    ],
)
def test_overlapping_downloads(index, X):
    frame = pd.DataFrame(X, index)
    joined = pd.concat([frame.iloc[:1000], frame.iloc[600:]]).sort_index()
    with pytest.warns(UserWarning, match=r"Times repeat.*row 601.*index.duplicated\(\)"):
        SOBIDimension(n_components=3).fit(joined)
    assert_same_fit(SOBIDimension().fit(joined[~joined.index.duplicated()]), SOBIDimension().fit(X))


def test_the_advice_to_sort_mentions_the_repeats(X):
    frame = pd.DataFrame(X, DAYS)
    with pytest.warns(UserWarning, match="sort_index.*also repeat"):
        SOBIDimension().fit(pd.concat([frame[:1000], frame[600:]]))


@pytest.mark.parametrize("index", [DAYS, pd.RangeIndex(1500)])
def test_windows_that_share_an_end(index, X):
    frame = pd.DataFrame(X, index)
    model = SOBIDimension().partial_fit(frame.loc[: index[700]])
    with pytest.warns(UserWarning, match="repeat from one chunk to the next"):
        model.partial_fit(frame.loc[index[700] :])


def test_chunks_are_compared_across_resolutions(X):
    model = SOBIDimension().partial_fit(pd.DataFrame(X, DAYS.as_unit("ns"))[700:])
    with pytest.warns(UserWarning, match="out of order from one chunk"):
        model.partial_fit(pd.DataFrame(X, DAYS.as_unit("s"))[:700])


def test_row_labels_and_groups_are_not_times(X, rng):
    for labels in (rng.permutation(1500), [f"row{k}" for k in rng.permutation(1500)]):
        assert not warnings_of(SOBIDimension().fit, pd.DataFrame(X, labels))
    model = SOBIDimension().fit(pd.DataFrame(X, np.arange(1500) // 500))
    for rows in (X[:1], X[1:2], X[2:]):
        model.partial_fit(pd.DataFrame(rows))
    assert model.n_samples_seen_ == 3000


def test_a_panel_is_told_to_group_by_unit(X):
    index = pd.MultiIndex.from_product([list("abc"), DAYS[:500]])
    panel = pd.DataFrame(X, index).swaplevel().sort_index()
    with pytest.warns(UserWarning, match="group its rows by unit.*segments=") as caught:
        SOBIDimension(n_components=3).fit(panel)
    assert "duplicated" not in str(caught[0].message)
    panel = panel.swaplevel().sort_index()
    model = SOBIDimension().fit(panel, segments=panel.index.get_level_values(0))
    assert_same_fit(model, SOBIDimension().fit(X, segments=np.arange(1500) // 500))


def written(times, pattern):
    return times.strftime(pattern).astype(int)


CLOCKS = {
    "weekday": np.arange(1500) % 7,
    "counter": np.arange(1500),
    "countdown": np.arange(1500)[::-1] / 250,
    "counter in each run": np.arange(1500) % 100,
    "epoch": DAYS.as_unit("ns").asi8,
    "uneven epoch": 1.7e9 + np.random.default_rng(0).exponential(60, 1500).cumsum(),
    "weekdays": written(pd.bdate_range("2020", periods=1500), "%Y%m%d"),
    "months": written(pd.date_range("1900", periods=1500, freq="MS"), "%Y%m%d"),
    "the day of each hour": written(pd.date_range("2020", periods=1500, freq="h"), "%Y%m%d"),
    "year": DAYS.year,
}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_clock_is_named(clock, method, X):
    frame = pd.DataFrame(X, columns=list("abcdef")).assign(when=CLOCKS[clock])
    with pytest.warns(UserWarning, match="time or a counter in column 'when'"):
        getattr(SOBIDimension(), method)(frame).summary()


def test_trends_and_steps_are_no_clocks(X, rng):
    others = [
        rng.exponential(size=1500).cumsum(),
        np.arange(1500) > 700,
        np.sin(np.arange(1500) / 300),
    ]
    assert "counter" not in warnings_of(SOBIDimension().fit, np.column_stack([X, *others]))
