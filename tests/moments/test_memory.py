import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import allow_doubt, slow

from sklearn_sos import Bootstrap, Ladle, SOBIDimension
from sklearn_sos.datasets import make_mixture


def peak_of_fit(model, X, **params):
    tracemalloc.start()
    model.fit(X, **params)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.fixture(scope="module")
def large():
    return make_mixture(300_000, 5, 15, random_state=0)[0].astype(np.float32)


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        np.asfortranarray,
        lambda X: X.astype(float),
        pd.DataFrame,
    ],
    ids=["float32", "fortran", "float64", "pandas"],
)
def test_fit_copies_no_large_input(Estimator, form, large):
    Estimator().fit(form(large[:3000]))  # A first fit imports modules.
    assert peak_of_fit(Estimator(), form(large)) < 0.3 * large.nbytes


def test_the_default_index_costs_no_memory(large):
    narrow = np.asfortranarray(large[:, :2])
    SOBIDimension(n_components=1).fit(pd.DataFrame(narrow[:3000]))
    plain = peak_of_fit(SOBIDimension(n_components=1), narrow)
    framed = peak_of_fit(SOBIDimension(n_components=1), pd.DataFrame(narrow))
    assert framed < plain + 4 * len(narrow)  # Half of a list of the row numbers.


def test_nor_with_gaps_segments_and_the_robust_test(Estimator, large):
    X, labels = large.copy(), np.arange(len(large)) // 500
    X[::10] = np.nan
    model = Estimator(criterion="robust", nan_policy="omit")
    assert peak_of_fit(model, X, segments=labels) < 0.3 * X.nbytes


@slow
@pytest.mark.parametrize("Criterion", [Bootstrap, Ladle])
def test_memory_does_not_grow_with_resamples(Criterion, X):
    models = [SOBIDimension(criterion=Criterion(n_resamples=n), random_state=0) for n in (40, 400)]
    models[0].fit(X)  # The first call fills caches.
    few, many = (peak_of_fit(model, X) for model in models)
    assert many - few < 2 * X.nbytes


@slow
@allow_doubt
def test_spread_lags_take_little_more_than_close_ones(rng):
    X = rng.normal(size=(15_000, 150))
    models = [SOBIDimension(lags, n_components=1, tol=0.5) for lags in (100, range(4, 401, 4))]
    close, spread = (peak_of_fit(model, X) for model in models)
    assert spread < 2 * close


@slow
@pytest.mark.parametrize(
    "params", [{"noise": "shared"}, {"criterion": "sign_flip"}, {"refine": True}], ids=str
)
def test_memory_does_not_grow_with_the_rows(params, large):
    model = SOBIDimension(n_components=1, random_state=0, **params)
    short, long = (peak_of_fit(model, X) for X in (large[:75_000], large))
    assert long - short < 0.05 * large.nbytes
