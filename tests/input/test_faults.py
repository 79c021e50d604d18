"""Faulty values count as missing, and real ones stay. An unexpected warning fails a test."""

import dask.array as da
import numpy as np
import pytest
from helpers import allow_doubt, assert_rate, assert_same_fit, garch, matches, slow, warnings_of
from numpy.testing import assert_allclose

from sklearn_sos import SignalForecaster, SignalReducer, SOBIDimension
from sklearn_sos.datasets import make_mixture

ALL = slice(None)
# The rows and columns of each fault, and its value. None holds the first value.
FAULTS = {
    "a run of -999": (slice(900, 930), 2, -999),
    "scattered -999": (slice(3, None, 8), 2, -999),
    "rows of 1e20": ([5, 70, 71, 800], ALL, 1e20),
    "two codes": (slice(10, 410, 10), 1, np.resize([-999, 9999], 40)),
    "ten rows of zeros": (slice(900, 910), ALL, 0),
    "a stuck sensor": (slice(100, 200), 4, None),
    "a stuck logger": (slice(1400, None), ALL, None),
}


def spoilt(X, name):
    """The table with a fault, and with NaN in its place."""
    rows, columns, value = FAULTS[name]
    faulty, missing = np.array([X, X]) + 20
    faulty[rows, columns] = faulty[rows, columns][0] if value is None else value
    missing[rows, columns] = np.nan
    return faulty, missing


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.parametrize("route", ["raise", "impute", "dask", "long"])
def test_the_fit_is_that_with_nan_in_their_place(route, name, X):
    X = make_mixture(40_000, random_state=0)[0] if route == "long" and "logger" not in name else X
    faulty, missing = spoilt(X, name)
    policy = "impute" if route == "impute" else "omit"
    model = SOBIDimension(nan_policy=policy if route == "impute" else "raise", alpha=1e-3)
    told = warnings_of(model.fit, da.from_array(faulty, (151, 4)) if route == "dask" else faulty)
    assert_same_fit(model, SOBIDimension(nan_policy=policy, alpha=1e-3).fit(missing))
    assert model.n_components_ == 3
    # In a long table, a rare fill value passes for a glitch, which only the summary names.
    assert route == "long" or f" in {np.isnan(missing).any(axis=1).sum():,} rows" in told
    assert "\n" not in told


def test_faults_in_most_rows_are_imputed(rng):
    X, sources, _ = make_mixture(2000, 3, 17, random_state=rng)
    model = SOBIDimension(alpha=1e-3)
    with pytest.warns(UserWarning, match="fill values"):
        model.fit(np.where(rng.random(X.shape) < 0.1, -999, X))
    assert model.n_components_ == 3
    assert matches(model.transform(X), sources[:, :3]).min() > 0.98


@pytest.mark.parametrize("length", [3, 10, 25, 500])
@pytest.mark.parametrize("name", ["a run of -999", "scattered -999"])
@pytest.mark.filterwarnings("ignore:.*X has fill values")
def test_a_stream_leaves_out_a_fill_value(name, length, X):
    faulty, missing = spoilt(X, name)
    model = SOBIDimension()
    for start in range(0, 1500, length):
        model.partial_fit(faulty[start : start + length])
    assert_same_fit(model, SOBIDimension(nan_policy="omit").partial_fit(missing))


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.filterwarnings("ignore:X has fill values")
def test_the_forecaster_leaves_them_out_of_its_past(name, X):
    faulty, missing = spoilt(X, name)
    expected = SignalForecaster(3, nan_policy="omit").fit(missing)
    model = SignalForecaster(3).fit(faulty)
    assert_allclose(model.predict(), expected.predict())
    assert_allclose(model.predict(faulty[:909]), expected.predict(missing[:909]))
    assert model.score(faulty) == pytest.approx(expected.score(missing))


@pytest.mark.parametrize("name", ["a run of -999", "scattered -999"])
def test_the_reducer_leaves_them_out_of_its_target(name, X):
    faulty, missing = spoilt(X, name)
    with pytest.warns(UserWarning, match="y has fill values"):
        model = SignalReducer().fit(X, faulty[:, 2])
    assert_allclose(
        model.components_, SignalReducer(nan_policy="omit").fit(X, missing[:, 2]).components_
    )


ROWS = np.arange(1500)


def daylight(day, dark, rng):
    return dark + np.maximum(np.sin(ROWS * 2 * np.pi / day), 0) * (1 + rng.random(1500))


REAL = {
    "closed Sundays": lambda rng: rng.normal(900, 30, 1500) * (ROWS % 7 > 0),
    "a closed week each year": lambda rng: rng.normal(900, 30, 1500) * (ROWS % 365 > 7),
    "a discontinued product": lambda rng: rng.poisson(5000, 1500) * (ROWS < 1100),
    "short nights": lambda rng: daylight(24, 0, rng),
    "long nights with an offset": lambda rng: daylight(500, 3.5, rng),
    "dry days": lambda rng: np.maximum(np.convolve(rng.normal(size=1504), np.ones(5), "valid"), 0),
    "rare counts": lambda rng: rng.poisson(0.05, 1500),
    "wild counts": lambda rng: rng.poisson(rng.lognormal(1, 1.5, 1500)),
    "a flag": lambda rng: 1000 * ((ROWS > 300) & (ROWS < 700)),
    "a set point": lambda rng: rng.choice([20, 21.5, 22, 80], 15).repeat(100),
    "a rounded curve": lambda rng: np.round(30 * np.sin(ROWS / 90)),
    "held readings": lambda rng: rng.standard_t(2, 300).repeat(5),
    "filled weekends": lambda rng: rng.normal(size=1500)[ROWS // 7 * 5 + np.minimum(ROWS % 7, 4)],
    "a sensor at its limit": lambda rng: np.minimum(np.sin(ROWS / 50) + rng.random(1500) / 9, 0.9),
    "a price on sale": lambda rng: np.where(
        rng.random(1500) < 0.05, 4.99, rng.normal(10, 0.1, 1500)
    ),
    "a nightly job": lambda rng: np.where(ROWS % 24 == 3, 100, rng.normal(5, 1, 1500)),
    "paydays": lambda rng: np.where(np.diff(ROWS // 30.44, prepend=0), 5e3, rng.normal(size=1500)),
    "promotions": lambda rng: rng.poisson(np.where(ROWS % 60 < 2, 400, 20)),
}


@allow_doubt
@pytest.mark.parametrize("name", REAL)
def test_real_values_stay(name, X, rng):
    model = SOBIDimension(criterion="asymptotic", n_components=1)
    for _ in range(5):
        assert model.fit(np.column_stack([X, REAL[name](rng)])).n_samples_seen_ == 1500


@pytest.mark.parametrize(
    ("column", "code"),
    [
        (REAL["a flag"], -99),
        (REAL["a set point"], -999),
        (REAL["rare counts"], 9999),
        (lambda rng: rng.lognormal(8, 1, 1500), -999),
        (lambda rng: rng.poisson(40, 1500), -1),
    ],
)
def test_a_code_is_found_in_any_kind_of_column(column, code, X, rng):
    table = np.column_stack([X, column(rng)])
    table[rng.choice(1500, 30, replace=False), 6] = code
    with pytest.warns(UserWarning, match="column 6. .* 30 rows"):
        SOBIDimension(n_components=1).fit(table)


@pytest.mark.parametrize("decimals", [0, 3])
def test_a_logger_may_write_zeros_several_times(decimals, X):
    table = np.round(5000 + 30 * X, decimals)
    table[np.r_[100:110, 330:345, 1200:1209], 2] = 0
    with pytest.warns(UserWarning, match="column 2. .* 34 rows"):
        assert SOBIDimension(alpha=1e-3).fit(table).n_components_ == 3


def test_a_sensor_can_stick_between_nights(X, rng):
    light = daylight(500, 0, rng)
    light[550:650] = light[550]
    with pytest.warns(UserWarning, match="column 6. .* 100 rows: 550:650"):
        SOBIDimension(n_components=1).fit(np.column_stack([X, light]))


HONEST = {
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape).round(),
    "counts": lambda rng, shape: rng.poisson(rng.lognormal(-1, 1.5, shape)),
    "held": lambda rng, shape: rng.standard_t(3, shape).repeat(5, axis=0)[: shape[0]],
    "ARCH": lambda rng, shape: garch(rng, shape, 0.9, 0).round(1),
    "walks": lambda rng, shape: rng.normal(size=shape).cumsum(axis=0).round(),
}


@slow
@pytest.mark.parametrize("draw", HONEST)
def test_heavy_tails_and_rounding_are_no_faults(draw, rng):
    model = SOBIDimension(1, criterion="asymptotic", n_components=1)
    told = (warnings_of(model.fit, HONEST[draw](rng, (1000, 6))) for _ in range(700))
    assert_rate(("fill values" in text for text in told), at_most=0.01)


@pytest.mark.parametrize("policy", ["raise", "omit", "impute"])
def test_remove_sources_treats_a_nan_as_the_policy_says(policy, X):
    model = SOBIDimension(nan_policy=policy).fit(X)
    holed = X.copy()
    holed[5, 0] = np.nan
    if policy == "raise":
        with pytest.raises(ValueError, match="NaN in column 0, at row 5"):
            model.remove_sources(holed, [0])
        return
    row = model.remove_sources(holed, [0])[5]
    assert np.isnan(row).tolist() == [True, *[policy == "omit"] * 5]
    assert not (row == X[5]).any()
