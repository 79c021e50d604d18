"""An estimator holds no cell of the table that it does not need, and its messages name none."""

import gc
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, warnings_of

from sklearn_sos import (
    SignalAugmenter,
    SignalDenoiser,
    SignalForecaster,
    SignalReducer,
    SOBIDimension,
    VolatilityDimension,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rows_held(model, X):
    """The numbers of the rows that have a cell in the model's pickle, or in an array it reaches."""
    held = [pickle.dumps(model)]
    seen, waiting = set(), [vars(model)]
    while waiting:
        value = waiting.pop()
        if isinstance(value, np.ndarray):
            held.append(value.tobytes())
            waiting.append(value.base)
        elif id(value) not in seen and not isinstance(value, type) and not callable(value):
            seen.add(id(value))
            waiting += gc.get_referents(value)
    data = b"".join(held)
    cells = np.hstack([X, -X])
    return [n for n, row in enumerate(cells) if any(x.tobytes() in data for x in row[row == row])]


@pytest.mark.parametrize(
    "model",
    [
        SOBIDimension(),
        SOBIDimension(criterion="asymptotic", warm_start=True, refine=True),
        SOBIDimension("auto", nan_policy="impute", max_rank="factors"),
        SOBIDimension(noise="shared"),
        SignalDenoiser(),
        SignalAugmenter(),
        SignalReducer(),
        SignalReducer(window=8),
        VolatilityDimension(),
    ],
    ids=repr,
)
def test_a_fit_holds_no_cell(model, X):
    frame = pd.DataFrame(X[:300], pd.date_range("2020", periods=300))
    assert rows_held(model.fit(frame, X[:300, 0]), X[:300]) == []


def test_a_stream_holds_only_the_rows_that_its_lags_need(X):
    model = SOBIDimension(4)
    for start in range(0, 300, 3):
        model.partial_fit(X[start : start + 3])
    assert rows_held(model, X[:300]) == [296, 297, 298, 299]


def test_the_forecaster_holds_only_the_rows_that_it_reads(X):
    model = SignalForecaster(100, lags=3).fit(X)
    assert len(model._tail) == model._panel.n_read < 200
    assert rows_held(model, X) == []  # Those are standardised.


@pytest.mark.parametrize("version", [3, 4, 5, 6])
def test_an_old_fit_drops_its_sample_when_it_is_stored_again(version):
    stored = pickle.loads((DATA / f"format_{version}.pickle").read_bytes())
    for model, *_ in stored["fitted"]:
        assert len(rows_held(model, stored["X"])) <= model.lags_[-1]


@pytest.mark.parametrize("rows", [[700], range(700, 720)], ids=["glitch", "fill value"])
def test_messages_name_rows_and_columns_but_no_value(rows, X):
    X = X.copy()
    X[rows, 2] = 987654
    model = SOBIDimension()
    text = warnings_of(model.fit, X) + model.summary()
    assert "column 2" in text
    assert "700" in text
    assert "987" not in text
