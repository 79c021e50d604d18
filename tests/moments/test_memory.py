import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest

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
        lambda X: pd.DataFrame(X).astype({0: float, 1: "Float32"}),
        pl.DataFrame,
    ],
    ids=["float32", "fortran", "float64", "pandas", "mixed pandas", "polars"],
)
def test_fit_copies_no_large_input(Estimator, form, large):
    assert peak_of_fit(Estimator(), form(large)) < 0.3 * large.nbytes


def test_nor_with_gaps_segments_and_the_robust_test(Estimator, large):
    X, labels = large.copy(), np.arange(len(large)) // 500
    X[::10] = np.nan
    model = Estimator(criterion="robust", nan_policy="omit")
    assert peak_of_fit(model, X, segments=labels) < 0.3 * X.nbytes


@pytest.mark.parametrize("Criterion", [Bootstrap, Ladle])
def test_memory_does_not_grow_with_resamples(Criterion, X):
    models = [SOBIDimension(criterion=Criterion(n_resamples=n), random_state=0) for n in (40, 400)]
    models[0].fit(X)  # The first call fills caches.
    few, many = (peak_of_fit(model, X) for model in models)
    assert many - few < 2 * X.nbytes
