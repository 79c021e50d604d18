"""The common checks: every public estimator, present and future, on the catalogue of odd columns.

Warnings about such columns are welcome. One from NumPy, as of an overflow, fails a test.
"""

import inspect
import re

import numpy as np
import pytest
from helpers import slow
from hypothesis import given
from hypothesis import strategies as st
from odd_columns import ODD_COLUMNS, healthy_table

import sklearn_sos
from sklearn_sos import SignalForecaster

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PUBLIC = [getattr(sklearn_sos, name) for name in sklearn_sos.__all__]
KINDS = [kind for kind in PUBLIC if inspect.isclass(kind) and hasattr(kind, "fit")]
# Each estimator is tried with every set of options that it takes.
OPTIONS = [
    {"nan_policy": "omit"},
    {"nan_policy": "omit", "noise": "shared"},
    {"nan_policy": "impute", "criterion": "sign_flip", "refine": True, "random_state": 0},
    {"nan_policy": "omit", "max_rank": "factors", "lags": "auto"},
    {"decomposition__nan_policy": "impute"},
]
CASES = [
    (Kind, options)
    for Kind in KINDS
    for options in OPTIONS
    if {name.split("__")[0] for name in options} <= set(Kind().get_params())
]
CLEAR_REFUSAL = r"rows of X are free of NaN|no pair of complete rows|has only NaN in"


def with_columns(names, rng, n_rows=400, n_healthy=5):
    X = healthy_table(rng, n_rows, n_healthy)
    return np.column_stack([X, *(ODD_COLUMNS[name](X, rng) for name in names)])


def check(Kind, options, X):
    model = Kind().set_params(**options)
    n_train = 3 * len(X) // 4
    refusal = None
    try:
        model.fit(X[:n_train])
    except ValueError as error:
        refusal = str(error)
    if refusal:
        assert re.search(CLEAR_REFUSAL, refusal)
        return
    if hasattr(model, "predict"):
        for past in (None, X):
            lower, upper = model.predict_interval(past)
            ahead = model.predict(past)
            assert np.isfinite([lower, ahead, upper]).all()
            assert ((lower <= ahead) & (ahead <= upper)).all()
            # No forecast lies further from a column's values than those are large.
            assert (np.abs(ahead) <= 3 * np.nanmax(np.abs(X), axis=0)).all()
    else:
        whole = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
        assert np.isfinite(model.transform(whole)).all()
    if hasattr(model, "score"):
        assert np.isfinite(model.score(X[n_train:]))


def test_no_estimator_is_left_out():
    assert {Kind for Kind, _ in CASES} == set(KINDS)
    assert len(KINDS) >= 5


@pytest.mark.parametrize("name", ODD_COLUMNS)
def test_finite_numbers_or_a_clear_refusal(name, rng):
    X = with_columns([name], rng)
    for Kind, options in CASES:
        check(Kind, options, X)


@given(
    case=st.sampled_from(CASES),
    names=st.lists(st.sampled_from(list(ODD_COLUMNS)), min_size=2, max_size=6),
    n_rows=st.sampled_from([60, 200]),
    n_healthy=st.integers(1, 3),
    seed=st.integers(0, 1000),
)
def test_odd_columns_together(case, names, n_rows, n_healthy, seed):
    X = with_columns(names, np.random.default_rng(seed), n_rows, n_healthy)
    check(*case, X)
    check(SignalForecaster, {"horizon": 6, "nan_policy": "omit"}, X)


def healthy_results(X, n_healthy):
    """Each healthy column's squared error, and whether it is covered, at each origin."""
    model = SignalForecaster(nan_policy="omit").fit(X[:300])
    origins = np.arange(300, 400, 2)
    actual = X[origins, :n_healthy]
    ahead = np.array([model.predict(X[:origin])[0, :n_healthy] for origin in origins])
    bounds = np.array([model.predict_interval(X[:origin]) for origin in origins])[
        :, :, 0, :n_healthy
    ]
    return (ahead - actual) ** 2, (bounds[:, 0] <= actual) & (actual <= bounds[:, 1])


@slow
@pytest.mark.parametrize("name", ODD_COLUMNS)
def test_the_healthy_columns_are_not_harmed(name, rng):
    results = []
    for n_healthy in (1, 1, 2, 5):
        X = with_columns([name], rng, n_healthy=n_healthy)
        errors, covered = healthy_results(X, n_healthy)
        alone, _ = healthy_results(X[:, :n_healthy], n_healthy)
        results.append([errors.mean() / alone.mean(), covered.mean()])
    ratio, coverage = np.mean(results, axis=0)
    assert ratio < 1.1
    assert 0.8 < coverage < 0.98
