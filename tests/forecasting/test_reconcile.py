"""SignalAugmenter.reconcile, against known answers and on awkward forecasts."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from forecasting import relative_errors
from helpers import assert_rate, slow
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.tree import DecisionTreeRegressor
from support.forecasters import autoregression, smoothing

from sklearn_sos import SignalAugmenter, SignalForecaster, SOBIDimension
from sklearn_sos._forecasting.correction import fit_correction
from sklearn_sos.datasets import make_mixture


def forecast(X, n_train=1000, order=4, augmenter=None):
    """An augmenter, its one-step forecasts of the later rows, and the training residuals."""
    augmenter = (augmenter or SignalAugmenter()).fit(X[:n_train])
    residuals, forecasts = autoregression(np.asarray(augmenter.transform(X)), n_train, order)
    return augmenter, forecasts[1][n_train:], residuals


def gain(reconciled, forecasts, X):
    truth = X[-len(forecasts) :]
    return np.mean((reconciled - truth) ** 2) / np.mean((forecasts[:, : X.shape[1]] - truth) ** 2)


def test_it_approaches_the_projection_with_the_true_covariance(X, rng):
    augmenter = SignalAugmenter(n_principal=2).fit(X)
    truth = augmenter.transform(X)
    root = rng.normal(size=(truth.shape[1],) * 2) + 3 * np.eye(truth.shape[1])
    errors, residuals = (rng.normal(size=(n, len(root))) @ root for n in (len(X), 20_000))
    constraints = np.hstack([-augmenter.components_, np.eye(len(root) - 6)])
    cross = root.T @ root @ constraints.T
    best = errors @ constraints.T @ np.linalg.solve(constraints @ cross, cross[:6].T)
    change = augmenter.reconcile(truth - errors, residuals) - (truth - errors)[:, :6]
    # Least squares on 5 gaps and 20,000 rows misses by sqrt(5 / 20,000) of the error that is left.
    miss = np.median(np.linalg.norm(change - best, axis=1))
    assert miss < 2 * np.sqrt(5 / 20_000) * np.linalg.norm((errors[:, :6] - best).std(axis=0))


def test_forecasts_that_agree_are_left_alone(X):
    augmenter, _, residuals = forecast(X)
    wide = augmenter.transform(X)
    assert_allclose(augmenter.reconcile(wide[:9], residuals), X[:9], atol=1e-9)
    for last_value in (np.diff(wide, axis=0), 0 * residuals):
        assert_allclose(augmenter.reconcile(wide[:9], last_value), X[:9], atol=1e-9)


def test_with_nothing_added_nothing_changes(X):
    nothing = SignalAugmenter(SOBIDimension(n_components=0), n_principal=0)
    augmenter, forecasts, residuals = forecast(X, augmenter=nothing)
    assert_array_equal(augmenter.reconcile(forecasts, residuals), forecasts)


def test_units_and_other_rows_change_nothing(X):
    augmenter, forecasts, residuals = forecast(X)
    expected = augmenter.reconcile(forecasts, residuals)
    assert gain(expected, forecasts, X) < 0.9
    assert_allclose(augmenter.reconcile(forecasts[:1], residuals), expected[:1])
    units = np.array([1e-150, 1e-8, 1, -3, 1e9, 1e150])
    augmenter, forecasts, residuals = forecast((X + 100) * units)
    assert_allclose(augmenter.reconcile(forecasts, residuals) / units - 100, expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*constant")
def test_copied_and_constant_columns(X):
    augmenter, forecasts, residuals = forecast(X)
    without = augmenter.reconcile(forecasts, residuals)
    X = np.column_stack([X, X[:, 0], np.full(1500, 7.0), np.zeros(1500)])
    augmenter, forecasts, residuals = forecast(X)
    result = augmenter.reconcile(forecasts, residuals)
    assert_allclose(result[:, 6:], np.column_stack([result[:, 0], X[1000:, 7:]]), atol=1e-8)
    # A copy turns the principal axes a little, so the correction is alike, but not equal.
    assert np.linalg.norm(result[:, :6] - without) < np.linalg.norm(forecasts[:, :6] - without) / 2


@pytest.mark.filterwarnings("ignore::sklearn_sos.DimensionWarning")
def test_a_draw_on_which_the_svd_did_not_converge():
    X = make_mixture(500, 5, 25, random_state=np.random.default_rng([500, 5, 30, 3]))[0]
    assert (relative_errors(X, 6)[:, 0, 0] < 1).all()


def test_fewer_residuals_than_columns(X):
    augmenter, forecasts, residuals = forecast(X)
    assert forecasts.shape[1] > 14
    assert gain(augmenter.reconcile(forecasts, residuals[:14]), forecasts, X) < 1


def test_leading_nan_and_warm_up_rows_are_left_out(X):
    augmenter, forecasts, residuals = forecast(X + 1000)
    start = augmenter.transform(X[:4] + 1000)  # The errors of forecasting 0.
    start[0, 3], start[1] = np.nan, np.nan
    assert_array_equal(
        augmenter.reconcile(forecasts, np.vstack([start, residuals])),
        augmenter.reconcile(forecasts, residuals),
    )


def test_a_shift_in_nearly_collinear_columns_does_no_harm(rng):
    """Without the damping of unusual gaps, the error grows many times over."""
    _, sources, mixing = make_mixture(1500, n_signals=6, n_noises=0, random_state=rng)
    sizes = np.where(np.arange(1500)[:, None] < 1000, [1, 1, 1, 1e-3, 1e-3, 1e-3], 0.5)
    X = sources * sizes @ mixing.T
    augmenter, forecasts, residuals = forecast(X)
    assert gain(augmenter.reconcile(forecasts, residuals), forecasts, X) < 1.05


@pytest.mark.parametrize("labels", [list("abcdef"), [5, 3, 9, 1, 0, 2], list(np.arange(6) / 2)])
def test_frames_keep_their_labels(labels, X):
    pandas_out = SignalAugmenter().set_output(transform="pandas")
    augmenter, forecasts, residuals = forecast(
        pd.DataFrame(X, columns=labels), augmenter=pandas_out
    )
    expected, dates = augmenter.reconcile(forecasts, residuals), pd.date_range("2020", periods=500)
    names = list(augmenter.get_feature_names_out())
    for columns in (names, labels + names[6:], None):
        frames = pd.DataFrame(forecasts, dates, columns), pd.DataFrame(residuals, columns=columns)
        pd.testing.assert_frame_equal(
            augmenter.reconcile(*frames), pd.DataFrame(expected, dates, labels)
        )
    result = augmenter.reconcile(pl.DataFrame(forecasts, names, orient="row"), residuals)
    assert result.columns == [str(label) for label in labels]
    assert_allclose(result.to_numpy(), expected)


def test_refusals(X):
    augmenter, forecasts, residuals = forecast(pd.DataFrame(X, columns=list("abcdef")))
    names = augmenter.get_feature_names_out()
    good = pd.DataFrame(forecasts, columns=names), pd.DataFrame(residuals, columns=names)
    renamed = [frame.add_suffix("_mean") for frame in good]
    for message, *arguments in [
        ("forecasts have 6 columns, but transform returns", forecasts[:, :6], residuals),
        ("residuals have 996 columns", forecasts, residuals.T),
        ("forecasts must be a table", forecasts[0], residuals),
        ("Pivot a long table", good[0].melt(), residuals),
        ("columns of forecasts are not in the order", good[0].sort_index(axis=1), good[1]),
        ("columns of residuals are not in the order", forecasts, good[1].sort_index(axis=1)),
        ("columns of residuals are not in the order", renamed[0], renamed[1].iloc[:, ::-1]),
        ("forecasts are not in the order", pd.DataFrame(forecasts).iloc[:, ::-1], residuals),
        ("Too few residuals: 7 of the 7", forecasts, residuals[:7]),
        ("most NaN are in column 'b'", forecasts, good[1].assign(b=np.nan)),
        ("residuals hold infinity in column 'c'", forecasts, good[1].assign(c=np.inf)),
        ("forecasts hold NaN or infinity in column 'a'", good[0].assign(a=np.nan), residuals),
    ]:
        with pytest.raises(ValueError, match=message):
            augmenter.reconcile(*arguments)


def test_a_flexible_model_needs_residuals_out_of_sample(X):
    augmenter = SignalAugmenter().fit(X[:1000])
    wide, predictions = augmenter.transform(X), []
    for column in wide.T:
        past = np.column_stack([column[1:-1], column[:-2]])
        predictions.append(
            DecisionTreeRegressor(random_state=0).fit(past[:700], column[2:702]).predict(past)
        )
    forecasts = np.transpose(predictions)
    errors, later = wide[2:] - forecasts, forecasts[1000:]
    inside, outside = (
        gain(augmenter.reconcile(later, some), later, X) for some in (errors[:700], errors[700:998])
    )
    assert inside == pytest.approx(1)
    assert outside < 0.8


@slow
def test_shifted_intervals_keep_their_coverage():

    def covered():
        for seed in range(2000):
            X = make_mixture(301, n_signals=3, n_noises=3, random_state=seed)[0]
            augmenter, forecasts, residuals = forecast(X, 300)
            error = augmenter.reconcile(forecasts, residuals)[0, 0] - X[-1, 0]
            yield (abs(error) < 1.645 * residuals[:, 0].std())

    assert_rate(covered(), at_least=0.9)


@slow
@pytest.mark.filterwarnings("ignore::sklearn_sos.DimensionWarning")
def test_the_gain_on_five_signals_in_thirty_columns():
    draws = (make_mixture(2000, 5, 25, random_state=seed)[0] for seed in range(30))
    ratios = np.array([relative_errors(X, 6)[:, :2, 0] for X in draws])
    mean, error = ratios.mean(axis=0), ratios.std(axis=0, ddof=1) / np.sqrt(len(ratios))
    assert (mean[:, 0] + 2 * error[:, 0] < 0.93).all()
    assert (ratios[:, :, 0] < ratios[:, :, 1]).all()


def by_horizon(X, n_train=1000):
    """An augmenter, and by horizon its forecasts of the later rows and its training errors."""
    augmenter = SignalAugmenter().fit(X[:n_train])
    wide = augmenter.transform(X)
    forecasts = smoothing(wide, n_train, 4)[1]
    return augmenter, {h: (F[n_train:], (wide - F)[:n_train]) for h, F in forecasts.items()}


def test_each_row_gets_the_table_of_its_horizon(X):
    augmenter, results = by_horizon(X)
    (near, near_errors), (far, far_errors) = results[1], results[6]
    forecasts = np.vstack([near[0], far[:3]])
    expected = [
        augmenter.reconcile(near[:1], near_errors),
        augmenter.reconcile(far[:3], far_errors),
    ]
    for tables in (
        [near_errors, far_errors],
        (near_errors.tolist(), pd.DataFrame(far_errors)),
        np.array([near_errors, far_errors]),
    ):
        assert_allclose(augmenter.reconcile(forecasts, tables), np.vstack(expected))
    assert_allclose(augmenter.reconcile(near[:1], [near_errors, far_errors]), expected[0])
    assert_allclose(augmenter.reconcile(near[:1], near_errors.tolist()), expected[0])
    right, wrong = (
        gain(augmenter.reconcile(far, some), far, X) for some in (far_errors, near_errors)
    )
    assert right < min(wrong, 1)
    with pytest.raises(ValueError, match=r"Too few residuals\[1\]"):
        augmenter.reconcile(forecasts, [near_errors, far_errors[:9]])
    with pytest.raises(ValueError, match="residuals is empty"):
        augmenter.reconcile(forecasts, [])


def test_overlapping_errors_do_not_flatter_the_regression(rng):
    """Here no correction can help, yet each error is nearly that of the row before."""
    weights, sizes = rng.normal(size=(8, 4)), []
    for _ in range(30):
        errors, seen = np.hsplit(
            lfilter(np.ones(30) / 30**0.5, 1, rng.normal(size=(400, 12)), axis=0), [4]
        )
        correction = fit_correction(np.hstack([errors, errors @ weights.T + seen]), weights)
        sizes.append(np.mean(correction(seen) ** 2))
    # Least squares would add 8 slopes over 20 independent rows, 0.4, to the squared error.
    assert np.mean(sizes) < 0.04


@pytest.fixture
def twelve():
    """So many columns that their labels sort out of order, with unit variances and no means."""
    X = make_mixture(1100, 3, 9, random_state=0)[0]
    frame = pd.DataFrame(X).add_prefix("c")
    augmenter, forecasts, residuals = forecast(frame)
    names = augmenter.get_feature_names_out()
    fitted = augmenter.transform(frame)[4:1000] - residuals
    return augmenter, *(pd.DataFrame(one, columns=names) for one in (forecasts, residuals, fitted))


RENAMINGS = {
    "prefix": lambda table: table.add_prefix("y_"),
    "capitals": lambda table: table.rename(columns=str.upper),
    "digits": lambda table: table.set_axis(list(map(str, range(table.shape[1]))), axis=1),
    "two levels": lambda table: pd.concat({"value": table}, axis=1),
    "opaque": lambda table: table.set_axis([f"s{i}" for i in range(table.shape[1])], axis=1),
}


@pytest.mark.parametrize("both", [False, True])
@pytest.mark.parametrize("renaming", RENAMINGS)
def test_renamed_columns_pass_unless_they_are_sorted(renaming, both, twelve):
    augmenter, forecasts, residuals, _ = twelve
    good = [RENAMINGS[renaming](table) for table in (forecasts[:7], residuals)]
    assert_allclose(augmenter.reconcile(*good), augmenter.reconcile(forecasts[:7], residuals))
    bad = good[0].sort_index(axis=1), good[1].sort_index(axis=1) if both else good[1]
    if renaming != "opaque" or not both:  # Such labels cannot show their order.
        with pytest.raises(ValueError, match="not in the order of transform"):
            augmenter.reconcile(*bad)


@pytest.mark.filterwarnings("ignore:X has fill values")
@pytest.mark.parametrize("factor", [0, 0.02])
def test_corrections_follow_a_series_that_stops_or_shrinks(factor, X):
    X = X + 20
    X[833:, 0] *= factor
    augmenter, results = by_horizon(X)
    forecasts, residuals = results[1]
    change = augmenter.reconcile(forecasts, residuals)[:, 0] - forecasts[:, 0]
    assert np.sqrt(np.mean(change**2)) <= max(factor, 1e-3) * X[:833, 0].std()


def test_counts_stay_positive_and_float32_stays(X, rng):
    counts = rng.poisson(np.exp(X / X.std(axis=0) * 1.5 - 1)).astype(float)
    augmenter, forecasts, residuals = forecast(counts)
    assert augmenter.reconcile(forecasts, residuals)[forecasts[:, :6] >= 0].min() == 0
    forecasts[0, 0] = -5
    assert augmenter.reconcile(forecasts, residuals)[0, 0] < 0
    for single in (forecasts.astype(np.float32), pd.DataFrame(forecasts).astype(np.float32)):
        assert np.asarray(augmenter.reconcile(single, residuals)).dtype == np.float32


def test_physical_limits_hold(X):
    sun = np.maximum(np.sin(np.arange(1500) * np.pi / 12), 0).round(9) * (10 + X[:, 0])
    table = np.column_stack([sun.clip(0), np.minimum(99 + X[:, 1], 100), X[:, 2:]])
    augmenter, forecasts, residuals = forecast(table)
    is_night = sun[1000:] == 0
    forecasts[is_night, 0], forecasts[::5, 1] = 0, 100
    result = augmenter.reconcile(forecasts, residuals)
    assert_array_equal(result[is_night, 0], 0)
    assert_array_equal(result[::5, 1], 100)
    assert (result[:, 0].min(), result[:, 1].max()) == (0, 100)
    assert (result != forecasts[:, :6])[~is_night, 0].all()
    upper = SignalForecaster(24).fit(table).predict_interval()[1]
    assert upper[:, 1].max() == 100


def test_a_plateau_is_no_limit(X):
    table = np.column_stack([np.arange(1500) // 100 / 4, X[:, 1:]])
    augmenter, forecasts, residuals = forecast(table)
    assert augmenter.reconcile(forecasts, residuals)[101:, 0].min() > table[:1000, 0].max()


@pytest.mark.parametrize("wrap", [np.asarray, list])
@pytest.mark.parametrize(("n_origins", "horizon"), [(200, 6), (200, 24), (12, 24)])
def test_a_backtest_by_origin_is_refused_and_the_remedy_works(n_origins, horizon, wrap, X):
    augmenter, forecasts, residuals = forecast(X)
    backtest, ahead = np.stack([residuals[-n_origins:]] * horizon, axis=1), forecasts[:horizon]
    with pytest.raises(ValueError, match=r"order \(horizons, origins, columns\)"):
        augmenter.reconcile(ahead, wrap(backtest))
    assert_allclose(
        augmenter.reconcile(ahead, list(np.swapaxes(backtest, 0, 1))),
        augmenter.reconcile(ahead, residuals[-n_origins:]),
    )


def test_a_short_table_in_a_list_is_no_swap(X):
    augmenter, forecasts, residuals = forecast(X)
    with pytest.raises(ValueError, match=r"Too few residuals\[1\].* training rows.$"):
        augmenter.reconcile(forecasts[:2], [residuals, residuals[:5]])
