"""warm_start: refits that keep the last fit's sources in their places."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, allow_doubt, assert_same_fit, autoregression, plain_autocovariances, slow
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support.refits import DISTINCT, matched, rolling_errors, sources_with

from sklearn_sos import DimensionDisplay, SOBIDimension
from sklearn_sos._core.warm_start import angle_variances

pytestmark = allow_doubt
WARM = {"warm_start": True, "alpha": 1e-4}
MIXING = np.random.default_rng(1).normal(size=(6, 6))


def table(rng, *slopes, n_rows=4000):
    """The same mixing every time. A slope of 0 is a noise."""
    slopes = [*slopes, *[0] * (6 - len(slopes))]
    return np.column_stack([autoregression(rng, n_rows, [slope]) for slope in slopes]) @ MIXING


def agreement(model, X, refit):
    """Each kept source's correlation with the one that had its place before the refit."""
    before = model.transform(X)
    after = refit(X).transform(X)
    return np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(before.T, after.T, strict=False)])


OPTIONS = [{}, {"refine": True}, {"noise": "shared"}, {"criterion": "robust"}, {"max_rank": 6}]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_sources_keep_their_places_and_all_attributes_agree(Estimator, options, rng):
    model = Estimator(**WARM, **options).fit(table(rng, 0.9, 0.6, -0.3))
    assert_array_equal(model.previous_index_, [-1, -1, -1])
    X = table(rng, 0.3, 0.6, -0.9)
    assert agreement(model, X, model.fit).min() > 0.97
    assert_array_equal(model.previous_index_, [0, 1, 2])
    assert_array_equal(model.components_, model.unmixing_[:3])
    sources = np.hstack([model.transform(X), model.transform_noise(X)])
    matrices = plain_autocovariances(sources, model.lags_)[0]
    assert_allclose(matrices[0].diagonal(), 1)
    assert_allclose(model.autocorrelations_, np.einsum("lii->li", matrices[1:]), atol=1e-10)
    assert_allclose(model.components_ @ model.mixing_, np.eye(3), atol=0.01)
    assert (np.diff(model.autocorrelation_ratio_[:3]) > 0).all()
    assert (np.diff(DimensionDisplay.from_estimator(model).strengths[:3]) > 0).all()
    assert [row.split()[-2] for row in model.summary().splitlines()[2:6]] == ["0", "1", "2", "-"]


@pytest.mark.parametrize("options", [{}, {"criterion": "sign_flip", "refine": True}], ids=str)
def test_signals_with_one_spectrum_stay_as_they_were(options, rng):
    model = SOBIDimension(n_components=3, warm_start=True, random_state=0, **options)
    model.fit(table(rng, 0.8, 0.8, 0.8))
    for _ in range(5):
        assert agreement(model, table(rng, 0.8, 0.8, 0.8), model.fit).min() > 0.9


def test_an_exact_cycle_keeps_its_phase(rng):
    angles = np.arange(700) * np.pi / 6
    X = np.column_stack([np.sin(angles), np.cos(angles), rng.normal(size=(700, 4))]) @ MIXING
    model = SOBIDimension(n_components=2, warm_start=True).fit(X[:600])
    first = model.transform(X)
    for start in range(1, 7):
        model.fit(X[start : 600 + start])
    assert np.mean(first * model.transform(X), axis=0).min() > 0.95


def test_a_dead_source_is_named(rng):
    model = SOBIDimension(n_components=2, **WARM).fit(table(rng, 0.9, 0.5))
    rows = model.fit(table(rng, 0, 0.5)).summary().splitlines()[2:4]
    assert [row.split()[-3:] for row in rows] == [["no", "0", "yes"], ["yes", "1", "yes"]]


def test_new_signals_come_last_and_lost_ones_leave(rng):
    model = SOBIDimension(**WARM).fit(table(rng, 0.7, 0.5, -0.3))
    assert_array_equal(model.fit(table(rng, 0.7, 0.5, -0.3, 0.95)).previous_index_, [0, 1, 2, -1])
    assert model.autocorrelations_[0, 3] > 0.9
    assert_array_equal(model.fit(table(rng, 0.7, 0, -0.3, 0.95)).previous_index_, [0, 2, 3])
    assert_array_equal(model.fit(table(rng, 0, 0.5, -0.3, 0.95)).previous_index_, [1, 2, -1])
    assert model.fit(table(rng)).previous_index_.shape == (0,)
    assert_array_equal(model.fit(table(rng, 0.5)).previous_index_, [-1])


def test_a_whole_number_keeps_its_sources_while_they_are_signals(rng):
    model = SOBIDimension(n_components=2, **WARM).fit(table(rng, 0.7, 0.5, -0.3))
    assert_array_equal(model.fit(table(rng, 0.7, 0.5, -0.95)).previous_index_, [0, 1])
    assert_array_equal(model.fit(table(rng, 0, 0.5, -0.95)).previous_index_, [-1, 1])
    assert_allclose(model.autocorrelations_[0, :2], [-0.95, 0.5], atol=0.1)
    assert_array_equal(
        model.set_params(n_components=4).fit(table(rng, 0, 0.5, -0.95)).previous_index_,
        [0, 1, -1, -1],
    )


def test_a_new_mixture_is_fitted_afresh(rng):
    ratios = []
    for _ in range(30):
        sources = sources_with(DISTINCT, 2000, "Gaussian", rng)
        model = SOBIDimension(n_components=3, warm_start=True)
        model.fit(sources[:1000] @ rng.normal(size=(7, 7)))
        X = sources[1000:] @ rng.normal(size=(7, 7))
        found = [one.fit_transform(X) for one in (model, clone(model))]
        ratios.append([1 - np.mean(matched(one, sources[1000:, :3])[1] ** 2) for one in found])
    warm, fresh = np.mean(ratios, axis=0)
    assert warm < 1.2 * fresh


@slow
@pytest.mark.parametrize("turn", [0, 0.2])
@pytest.mark.parametrize("slopes", [DISTINCT, (0.8, 0.7, 0.5)], ids=str)
def test_hundreds_of_refits_follow_the_data(slopes, turn, rng):
    warm, fresh = rolling_errors(slopes, turn, 600, rng)[300:].mean(axis=0)
    assert warm < 1.2 * fresh


def test_the_standard_error_of_an_angle_is_that_of_a_simulation(rng):
    slopes = np.array([0.8, 0.3])
    lags = np.arange(1, 7)
    draws = (np.column_stack([autoregression(rng, 2000, [a]) for a in slopes]) for _ in range(300))
    mixings = (SOBIDimension().fit(X).mixing_ for X in draws)
    angles = [(mixing[1, 0] - mixing[0, 1]) / 2 for mixing in mixings]
    exact = (slopes ** lags[:, None])[:, :, None] * np.eye(2)
    # The variance of 300 squares has a relative error of sqrt(2 / 300).
    assert angle_variances(exact, lags, 2000)[0, 1] == pytest.approx(np.var(angles), rel=0.33)


def test_in_a_pipeline_across_a_pickle_and_in_a_stream(rng):
    first, second = table(rng, 0.9, 0.6, -0.3), table(rng, 0.3, 0.6, -0.9, n_rows=40_000)
    pipeline = pickle.loads(
        pickle.dumps(make_pipeline(StandardScaler(), SOBIDimension(**WARM)).fit(first))
    )
    assert agreement(pipeline, second, pipeline.fit).min() > 0.97

    def feed(X):
        for chunk in np.array_split(X, 5):
            stream.partial_fit(chunk)
        return stream

    stream = SOBIDimension(**WARM).partial_fit(first)
    assert agreement(stream, second, feed).min() > 0.97
    assert_array_equal(stream.previous_index_, [0, 1, 2])
    assert stream.autocorrelation_ratio_.argmax() == 2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, 5))
def test_from_a_pickle_of_an_earlier_release(version):
    stored = pickle.loads((DATA / f"format_{version}.pickle").read_bytes())
    model = stored["fitted"][0][0]
    X = stored["X"]
    model.components_ = -model.components_[::-1]
    expected = model.transform(X)
    assert_allclose(model.set_params(warm_start=True).fit(X).transform(X), expected, atol=0.1)


def test_other_columns_are_refused_and_the_default_changes_nothing(X):
    frame = pd.DataFrame(X, columns=list("abcdef"))
    numbered = pd.DataFrame(X)
    for first, second in [
        (X, X[:, :5]),
        (frame, frame.iloc[:, ::-1]),
        (frame, frame.rename(columns={"a": "z"})),
        (numbered, numbered.rename(columns={0: 9})),
    ]:
        with pytest.raises(ValueError, match=r"other columns.*warm_start=False"):
            SOBIDimension(**WARM).fit(first).fit(second)
    model = SOBIDimension(**WARM).fit(-X[:, ::-1]).set_params(warm_start=False).fit(X)
    assert_same_fit(model, SOBIDimension().fit(X), rtol=0)
    assert not hasattr(model, "previous_index_")
