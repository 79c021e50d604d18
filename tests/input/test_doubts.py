"""Warnings about the data. Any warning that a test does not expect fails it."""

import numpy as np
import pandas as pd
import pytest
from helpers import warnings_of

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture


def test_columns_that_cost_most_rows_are_named(Estimator, X, rng):
    frame = pd.DataFrame(X.copy(), columns=list("abcdef")).mask(rng.random(X.shape) < 0.01)
    frame.loc[:900, "e"] = frame.loc[:700, "b"] = np.nan
    with pytest.warns(UserWarning, match=r"mostly through columns 'e', 'b'\. Drop"):
        Estimator(nan_policy="omit").fit(frame)


def test_no_column_is_blamed_for_gaps_that_all_share(X, rng):
    scattered = np.where(rng.random(X.shape) < 0.15, np.nan, X)
    with pytest.warns(UserWarning, match=r"NaN costs \d+ of the 1,500 rows of X, so signals"):
        assert SOBIDimension(nan_policy="omit").fit(scattered).rank_ == 6
    empty_rows = np.where(rng.random((1500, 1)) < 0.6, np.nan, X)
    assert SOBIDimension(nan_policy="omit").fit(empty_rows).rank_ == 6


def test_blinks_stay_in_the_fit_so_that_they_can_be_removed(rng):
    clean = make_mixture(4000, 3, 4, random_state=0)[0] @ rng.normal(size=(7, 8))
    clean += rng.normal(size=clean.shape)
    blink = np.zeros(4000)
    for start in (500, 1400, 3300):
        blink[start : start + 60] = 60 * np.hanning(60)
    artefact = np.outer(blink, rng.normal(size=8))
    X = clean + artefact

    def left_after_a_fit_on(rows):
        model = SOBIDimension(n_components=8, nan_policy="omit")
        told = warnings_of(model.fit, rows)
        source = np.abs(np.corrcoef(blink, model.transform(X).T)[0, 1:]).argmax()
        return np.var(model.remove_sources(X, [source]) - clean) / np.var(artefact), told

    left, told = left_after_a_fit_on(X)
    assert not told
    assert left < 0.1
    assert left < left_after_a_fit_on(np.where(blink[:, None] > 0, np.nan, X))[0]


def test_a_season_of_the_sample_s_stride_is_no_clock(rng):
    X = np.column_stack([np.sin(np.arange(1800) * 2 * np.pi / 7), rng.normal(size=(1800, 3))])
    assert not warnings_of(SOBIDimension(n_components=1).fit, X)
