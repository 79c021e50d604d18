"""nan_policy="impute": the count, the sources and the filled values on ragged tables."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import allow_no_signal, assert_rate, assert_same_fit, matches, slow, warnings_of
from numpy.testing import assert_allclose, assert_array_equal
from support.ragged import HOLES, ragged_mixture

from sklearn_sos import (
    SignalAugmenter,
    SignalDenoiser,
    SignalForecaster,
    SignFlip,
    SOBIDimension,
    SourcesDisplay,
)
from sklearn_sos._core.imputation.gaussian import fit_gaussian
from sklearn_sos.datasets import make_mixture

IMPUTE = {"nan_policy": "impute"}
STRICT = {"criterion": SignFlip(999), "alpha": 0.002, "random_state": 0, **IMPUTE}


@pytest.fixture
def ragged(X, rng):
    return np.where(rng.random(X.shape) < 0.1, np.nan, X)


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", HOLES)
def test_the_count_and_the_sources_are_right(case, rng):
    def is_right():
        X, whole, signals = ragged_mixture(case, rng)
        model = SOBIDimension(criterion="sign_flip", refine=True, random_state=rng, **IMPUTE).fit(X)
        return model.n_components_ == 3 and matches(model.transform(whole), signals).min() > 0.9

    assert_rate((is_right() for _ in range(150)), at_least=0.8)


@pytest.mark.filterwarnings("ignore:Long gaps")
@pytest.mark.parametrize("refine", [False, True])
def test_late_columns_let_no_signal_leak(Estimator, refine):
    """So many rows show even a small leak: conditional means alone give 5 signals or more."""
    X, sources, _ = make_mixture(20_000, 3, 9, random_state=0)
    ragged = X.copy()
    ragged[:9000, :2] = ragged[12_000:, 2] = np.nan
    model = Estimator(refine=refine, **STRICT).fit(ragged, segments=np.arange(20_000) // 500)
    assert model.n_components_ == 3
    assert matches(model.transform(X), sources[:, :3]).min() > 0.97


def test_em_finds_the_known_maximum(rng):
    """If only one column has holes, the likelihood factors into the others and a regression."""
    X = rng.normal(size=(400, 3)) @ rng.normal(size=(3, 3))
    missing = np.zeros(X.shape, dtype=bool)
    missing[:150, 2] = True
    inputs = np.column_stack([np.ones(400), X[:, :2]])
    slopes, (squares,), *_ = np.linalg.lstsq(inputs[150:], X[150:, 2], rcond=None)
    fitted = np.column_stack([X[:, :2], inputs @ slopes])
    expected = np.cov(fitted.T, bias=True) + np.diag([0, 0, squares / 250])
    mean, covariance = fit_gaussian(np.where(missing, np.nan, X), missing)
    error = 0.1 * X.var(axis=0).max() / np.sqrt(400)  # A tenth of the sampling error.
    assert_allclose(mean, fitted.mean(axis=0), atol=error)
    assert_allclose(covariance, expected, atol=error)


def test_a_cell_gets_its_regression_on_the_rest_of_its_row(X):
    model = SOBIDimension(n_components=6, **IMPUTE).fit(X)
    assert_same_fit(model, SOBIDimension(n_components=6).fit(X), rtol=1e-12)
    inputs = np.column_stack([np.ones(1500), X[:, 2:]])
    expected = X.copy()
    expected[:, :2] = inputs @ np.linalg.lstsq(inputs, X[:, :2], rcond=None)[0]
    expected[7] = np.nan
    given = np.where([True, True, False, False, False, False], np.nan, expected)
    for twin in (model, pickle.loads(pickle.dumps(model))):
        assert_allclose(twin.inverse_transform(twin.transform(given)), expected, atol=1e-6)
    lazy = model.transform(da.from_array(given, (400, 3)))
    assert_allclose(lazy.compute(), model.transform(given))


def test_units_copies_totals_and_constants(ragged, X, rng):
    extra = np.column_stack([X[:, 0], X.sum(axis=1), np.full(1500, 0.1)])
    table = np.hstack([ragged, np.where(rng.random(extra.shape) < 0.1, np.nan, extra)])
    units = 10.0 ** np.array([-150, -8, 0, 3, 9, 150, 0, 2, 1])
    models = [SOBIDimension(**STRICT), SOBIDimension(**STRICT)]
    for model, given in zip(models, (table, (table + 100) * units), strict=True):
        with pytest.warns(UserWarning, match="constant in column 8"):
            model.fit(given)
        assert (model.rank_, model.n_components_) == (6, 3)
    assert_allclose(
        models[0].transform(table), models[1].transform((table + 100) * units), atol=1e-3
    )


def test_columns_with_too_few_values_are_named_and_unused(ragged, rng):
    frame = pd.DataFrame(ragged, columns=list("abcdef")).assign(new=np.nan, empty=np.nan)
    frame.loc[1495:, "new"] = rng.normal(size=5)
    model = SOBIDimension(**IMPUTE)
    (told,) = warnings_of(model.fit, frame).splitlines()
    assert "too few values in columns 'new', 'empty'" in told
    assert_allclose(
        model.transform(frame), SOBIDimension(**IMPUTE).fit_transform(ragged), atol=1e-2
    )


def test_more_columns_than_rows(rng):
    signals = make_mixture(150, 3, 0, random_state=rng)[1]
    X = signals @ rng.normal(size=(3, 200)) + rng.normal(size=(150, 200))
    X[rng.random(X.shape) < 0.1] = X[:60, :20] = np.nan
    found = SOBIDimension(max_rank="auto", **STRICT).fit_transform(X)
    assert found.shape[1] == 3
    assert matches(found, signals).min() > 0.95


def test_ragged_rows_are_cleaned_denoised_and_augmented(ragged, X):
    model = SOBIDimension(**IMPUTE).fit(ragged)
    cleaned = model.remove_sources(ragged, [0])
    assert_array_equal(np.isnan(cleaned), np.isnan(ragged))
    removed = np.outer(model.transform(ragged)[:, 0], model.mixing_[:, 0])
    assert_allclose(cleaned, ragged - removed, atol=1e-10)
    denoised = SignalDenoiser().set_params(decomposition__nan_policy="impute").fit_transform(ragged)
    assert_allclose(denoised, model.inverse_transform(model.transform(ragged)))
    wide = SignalAugmenter().set_params(decomposition__nan_policy="impute").fit_transform(ragged)
    assert np.isfinite(wide[:, 6:]).all()
    assert np.isfinite(model.score(ragged))
    assert np.isfinite(SourcesDisplay.from_estimator(model, ragged).sources).all()
    assert model.transform(ragged.astype(np.float32)).dtype == np.float32


@allow_no_signal
def test_the_other_policies_say_what_they_lose(ragged, X, rng):
    wide = make_mixture(1000, 3, 17, random_state=0)[0]
    wide[rng.random(wide.shape) < 0.1] = np.nan
    with pytest.warns(UserWarning, match="NaN costs 8.. of the 1,000 rows.*'impute'"):
        SOBIDimension(n_components=3, nan_policy="omit").fit(wide)
    model = SOBIDimension().fit(X)
    with pytest.raises(ValueError, match="Fit again"):
        model.set_params(**IMPUTE).transform(ragged)


def test_filling_causes_no_warning_of_its_own(X, rng):
    model = SOBIDimension(n_components=3, **IMPUTE)
    signals = make_mixture(1500, 3, 0, random_state=rng)[1]
    table = signals @ rng.normal(size=(3, 12)) + 0.5 * rng.normal(size=(1500, 12))
    late = table.copy()
    late[:1100, 0] = np.nan
    assert not warnings_of(model.fit, late)
    for _ in range(10):
        assert not warnings_of(
            model.fit, np.where(rng.random(table.shape) < 0.2, np.nan, table.round())
        )


def test_refusals(ragged):
    for message, call, table in [
        ("Dask array. Pass X.compute", SOBIDimension(**IMPUTE).fit, da.from_array(ragged)),
        ("'impute' needs the rows a second time", SOBIDimension(**IMPUTE).partial_fit, ragged),
        ("noise='shared' cannot", SOBIDimension(noise="shared", **IMPUTE).fit, ragged),
        ("infinity", SOBIDimension(**IMPUTE).fit, np.nan_to_num(ragged, nan=np.inf)),
        ("too few values", SOBIDimension(**IMPUTE).fit, np.full((50, 3), np.nan)),
        ("up to 2,000 columns", SOBIDimension(max_rank=3, **IMPUTE).fit, np.ones((50, 2001))),
        ("must be one of 'raise', 'omit';", SignalForecaster(**IMPUTE).fit, ragged),
    ]:
        with pytest.raises(ValueError, match=message):
            call(table)


@pytest.mark.filterwarnings("ignore:X has too few values")
def test_land_on_a_map_of_the_sea_stays_nan_and_is_not_counted(X):
    sea = X[:300]
    grid = np.c_[sea, np.full((300, 4200), np.nan)]
    options = {"max_rank": "auto", "nan_policy": "impute"}
    for model in (SOBIDimension(**options), SignalDenoiser(SOBIDimension(**options))):
        restored, expected = (
            model.inverse_transform(model.fit_transform(one)) for one in (grid, sea)
        )
        assert np.isnan(restored[:, 6:]).all()
        assert_allclose(restored[:, :6], expected, atol=0.02)
