"""Each message names the cause and the remedy, and a refusal changes nothing."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from sklearn_sos import AMUSEDimension, Bootstrap, Ladle, SignalForecaster, SOBIDimension


def with_value(X, value):
    X = X.copy()
    X[700, 2] = value
    return X


def with_column(X, values):
    return pd.DataFrame(X, columns=list("abcdef")).assign(extra=values)


DATES = pd.date_range("2020", periods=1500)
BAD_DATA = {
    "nan": (lambda X: with_value(X, np.nan), "NaN in column 2, at row 700.*nan_policy='omit'"),
    "masked": (lambda X: np.ma.masked_equal(with_value(X, 9), 9), "NaN in column 2"),
    "none": (lambda X: with_value(X.astype(object), None), "NaN in column 2"),
    "infinity": (lambda X: with_value(X, -np.inf), "infinity in column 2, at row 700"),
    "overflow": (
        lambda X: with_value(X, 1e300),
        "overflow.*NaN",
    ),
    "dates": (lambda X: with_column(X, DATES), "in column 'extra'.*index"),
    "zoned": (lambda X: with_column(X, DATES.tz_localize("UTC")), "in column 'extra'"),
    "periods": (lambda X: with_column(X, DATES.to_period()), "in column 'extra'"),
    "date objects": (lambda X: with_column(X, DATES.date), "in column 'extra'"),
    "durations": (lambda X: with_column(X, DATES - DATES[0]), "in column 'extra'"),
    "text": (lambda X: with_column(X, "1.5"), "in column 'extra'.*convert"),
    "one word": (lambda X: with_value(X.astype(object), "n/a").tolist(), "real numbers.*text"),
    "category": (lambda X: with_column(X, pd.Categorical([1] * 1500)), "'extra'.*segments="),
    "polars dates": (lambda X: pl.from_pandas(with_column(X, DATES)), "in column 'extra'"),
    "polars text": (lambda X: pl.from_pandas(with_column(X, "a")), "in column 'extra'"),
    "lazy": (lambda X: pl.DataFrame(X).lazy(), r"collect\(\)"),
    "sparse": (sparse.csr_array, r"sparse.*toarray\(\)"),
    "complex": (lambda X: X + 1j, "complex.*two parts"),
    "1-D": (lambda X: X[:, 0], r"reshape\(-1, 1\)"),
    "series": (lambda X: pd.Series(X[:, 0]), r"reshape\(-1, 1\)"),
    "3-D": (lambda X: X.reshape(10, 6, 150), r"transpose\(0, 2, 1\).*segments="),
    "ragged": (lambda X: [X[:10], X[10:]], "differ in length.*segments="),
    "path": (lambda X: "data.csv", "2-D table"),
    "empty": (lambda X: X[:0], "0 sample"),
}
TOO_LITTLE = {
    "constant": (lambda X: np.full_like(X, 0.1), "Every column of X is constant"),
    "transposed": (lambda X: X.T, "transposed.*PCA"),
    "square": (lambda X: X[:6], "transposed.*PCA"),
}


def assert_refused_without_a_trace(model, method, data, message, **params):
    before = pickle.dumps(model)
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(model, method)(data, **params)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("case", BAD_DATA | TOO_LITTLE)
@pytest.mark.parametrize("fitted", [False, True])
def test_fit(Estimator, case, fitted, X):
    spoil, message = (BAD_DATA | TOO_LITTLE)[case]
    model = Estimator().fit(with_column(X, X[::-1, 0])) if fitted else Estimator()
    if case == "overflow":  # The default leaves such a row out.
        model.set_params(criterion="asymptotic")
    assert_refused_without_a_trace(model, "fit", spoil(X), message)


@pytest.mark.parametrize("case", BAD_DATA)
@pytest.mark.parametrize("method", ["partial_fit", "transform", "score"])
def test_later_calls(Estimator, case, method, X):
    spoil, message = BAD_DATA[case]
    if (case, method) == ("overflow", "transform"):
        assert np.isfinite(Estimator().fit(X).transform(spoil(X))).all()
    else:
        assert_refused_without_a_trace(Estimator().fit(X), method, spoil(X), message)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_small_chunk_is_refused_at_once(Estimator, value, X):
    chunk = with_value(X, value)[400:900]
    assert_refused_without_a_trace(Estimator().fit(X), "partial_fit", chunk, "NaN")


def test_the_named_columns_are_those_of_the_named_row(Estimator, X):
    X = with_value(X, np.nan)
    X[701] = np.nan
    assert_refused_without_a_trace(Estimator(), "fit", X, "NaN in column 2, at row 700")


def test_infinity_is_no_gap(Estimator, X):
    X = with_value(X, np.inf)
    X[700, 0] = np.nan
    assert_refused_without_a_trace(Estimator(nan_policy="omit"), "fit", X, "infinity")


@pytest.mark.parametrize(
    "lags", [0, -1, 2.0, True, "6", None, [], [0, 1], [1.5], [[1, 2]], range(5), np.array([1.0])]
)
def test_lags_must_be_positive_integers(Estimator, lags, X):
    with pytest.raises(ValueError, match="positive integer"):
        Estimator(lags).fit(X)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    "model",
    [
        SOBIDimension(10**12),
        SOBIDimension(range(1, 10**30)),
        SOBIDimension([1, 10**30]),
        AMUSEDimension(10**12),
        SOBIDimension(1200),
    ],
    ids=repr,
)
def test_absurd_sizes_are_refused_before_allocating(model, method):
    X = np.broadcast_to(0.0, (100_000, 306))
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"leaves no pair|limit of 100,000,000"):
        getattr(model, method)(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_lags_that_leave_no_pair(Estimator, X):
    with pytest.raises(ValueError, match="Lag 1,500 leaves no pair"):
        Estimator(1500).fit(X)
    with pytest.raises(ValueError, match="longest segment has 5"):
        Estimator(5).fit(X, segments=np.arange(1500) // 5)
    X = X.copy()
    X[::2, 4] = np.nan
    with pytest.raises(ValueError, match=r"no pair of complete rows.*lags? 1.*column 4"):
        Estimator(nan_policy="omit").fit(X)
    X[:, 4] = np.nan
    with pytest.raises(ValueError, match=r"Only 0 of the 1,500 rows.*column 4"):
        Estimator(nan_policy="omit").fit(X)


@pytest.mark.parametrize("name", ["n_components", "min_components"])
@pytest.mark.parametrize("count", [7, 13])
def test_more_components_than_the_rank(Estimator, name, count, X):
    with pytest.raises(ValueError, match=f"{name}={count} exceeds.*rank"):
        Estimator(**{name: count}).fit(np.hstack([X, X]))


@pytest.mark.parametrize(
    "segments", [[750, 750], np.zeros((1500, 2)), [np.nan] * 1500, [None] * 1500, [pd.NA] * 1500]
)
def test_bad_segments(segments, X):
    model = SOBIDimension().fit(X)
    assert_refused_without_a_trace(model, "fit", X, "segments.*label", segments=segments)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("n_components", value) for value in ("mle", -1, 1.0, 0.0, True, None, np.nan)],
        *[("alpha", value) for value in (0, 1, 5, "0.05", np.nan)],
        *[("criterion", value) for value in ("aic", None, Bootstrap)],
        ("strategy", "binary"),
        ("min_components", -1),
        ("nan_policy", "propagate"),
        ("rank_tol", -1),
        ("tol", 0),
        ("max_iter", 0),
        ("n_jobs", 0),
        ("random_state", "seed"),
        ("verbose", "yes"),
    ],
)
def test_bad_parameters(name, value, X):
    with pytest.raises((ValueError, TypeError), match=f"{name}.* must be"):
        SOBIDimension(**{name: value}).fit(X)


@pytest.mark.parametrize(
    ("criterion", "message"),
    [
        (Bootstrap("blocks"), "scheme must be"),
        (Bootstrap(n_resamples=19), "at least 20 resamples"),
        (Ladle("geom"), "blocks must be"),
        (Ladle(block_length=0), "block_length == 0, must be"),
        (Ladle(block_length=1500), "shorter blocks"),
        (Ladle(n_resamples=0), "n_resamples == 0, must be"),
        (Ladle(max_dimension=6), "Use 5 or less"),
    ],
    ids=repr,
)
def test_bad_criterion_settings(criterion, message, X):
    model = SOBIDimension().fit(X).set_params(criterion=criterion)
    assert_refused_without_a_trace(model, "fit", X, message)


@pytest.mark.parametrize("Kind", [SOBIDimension, SignalForecaster])
@pytest.mark.parametrize("nan_policy", ["raise", "omit"])
@pytest.mark.parametrize("frequency", ["D", "W"])
def test_a_wrong_frequency_is_named_and_the_remedy_works(frequency, nan_policy, Kind, X):
    fridays = pd.DataFrame(X, pd.date_range("1990", periods=1500, freq="W-FRI"))
    with pytest.raises(ValueError, match=r"Whole rows are empty.*index.*frequency") as refusal:
        Kind(nan_policy=nan_policy).fit(fridays.asfreq(frequency))
    assert "'impute'" not in str(refusal.value)
    assert SOBIDimension().fit(fridays.resample("W").mean()).n_components_ == 3
