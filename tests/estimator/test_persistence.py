"""A stored estimator opens whole, in this release and every later one."""

import copy
import io
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, assert_same_fit
from numpy.testing import assert_allclose, assert_equal
from sklearn.base import clone

from sklearn_sos import SignalAugmenter, SignalForecaster, SignFlip, SOBIDimension
from sklearn_sos._utils import stored as form


class ListingUnpickler(pickle.Unpickler):
    def __init__(self, stored):
        super().__init__(io.BytesIO(stored))
        self.classes = set()

    def find_class(self, module, name):
        self.classes.add((module, name))
        return super().find_class(module, name)


@pytest.mark.parametrize("criterion", ["asymptotic", "robust", "bootstrap", "ladle"])
def test_round_trip(Estimator, criterion, X):
    model = Estimator(criterion=criterion, random_state=0).fit(X)
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert vars(twin).keys() == vars(model).keys()
        assert_equal(twin.transform(X), model.transform(X))
        assert (twin.summary(), twin.score(X)) == (model.summary(), model.score(X))


def test_a_pickle_needs_no_private_class_and_no_pandas(X):
    frame = pd.DataFrame(X, pd.date_range("2020", periods=1500), list("abcdef"))
    model = SOBIDimension().partial_fit(frame[:900]).partial_fit(frame[900:], segments=[1] * 600)
    reader = ListingUnpickler(pickle.dumps(model))
    reader.load()
    others = {name for module, name in reader.classes if not module.startswith("numpy")}
    assert others <= {"SOBIDimension", "range"}


def test_a_pickle_names_only_public_paths(X):
    augmenter = SignalAugmenter(SOBIDimension(criterion=SignFlip()))
    reader = ListingUnpickler(pickle.dumps(SignalForecaster(augmenter=augmenter).fit(X)))
    reader.load()
    assert {module for module, _ in reader.classes if "sklearn_sos" in module} == {"sklearn_sos"}


def test_an_old_path_opens_before_the_package_is_imported():
    path = b"csklearn_sos._wrappers.denoiser\nSignalDenoiser\n."
    subprocess.run([sys.executable, "-c", f"import pickle; pickle.loads({path})"], check=True)


def assert_same_summary(model, stored):
    """Later releases extend and reword the heading, and add two columns after the third."""
    (heading, _, *rows), (old_heading, _, *old_rows) = (
        text.splitlines() for text in (model.summary(), stored)
    )
    assert heading.startswith(old_heading.split(" kept")[0])
    assert set(re.findall(r"\d+%", old_heading)) <= set(re.findall(r"\d+%", heading))
    for row, old in zip(map(str.split, rows), map(str.split, old_rows), strict=True):
        assert row[:3] + row[3 - len(old) :] == old


def assert_same_score(score, stored, n_rows):
    """Releases fit the score's autoregressions differently, by less than BIC's price of one."""
    assert score == pytest.approx(stored, abs=np.log(n_rows) / n_rows)


other_release = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
every_format = pytest.mark.parametrize("version", range(1, 3))


@other_release
@every_format
def test_settings_and_unfitted_estimators_open_whole(version):
    stored = pickle.loads((DATA / f"format_{version}_settings.pickle").read_bytes())
    frame = pd.DataFrame(stored["X"], pd.date_range("2020", periods=len(stored["X"])), list("abcd"))
    for model, params in stored["unfitted"]:
        old_defaults = {"criterion": "asymptotic", "random_state": None}
        assert model.get_params() == type(model)(**old_defaults | params).get_params()
        assert_same_fit(clone(model).fit(frame), model.partial_fit(frame))
    model = stored["framed"]
    assert_same_summary(model, stored["summary"])
    assert model.score(frame) == pytest.approx(clone(model).fit(frame).score(frame), abs=1e-3)
    assert isinstance(clone(model).fit(frame).transform_noise(frame), pd.DataFrame)
    with pytest.raises(ValueError, match="same order"):
        model.transform(frame.iloc[:, ::-1])
    with pytest.raises(ValueError, match="begins before"):
        model.partial_fit(frame[:10])


@other_release
@every_format
def test_every_released_format_opens_whole(version):
    stored = pickle.loads((DATA / f"format_{version}.pickle").read_bytes())
    X = stored["X"]
    for model, attributes, sources, score in stored["fitted"]:
        for name, value in attributes.items():
            assert_equal(getattr(model, name), value)
        assert_allclose(model.transform(X), sources, atol=1e-10)
        if version > 1:  # X has gaps, for which the score stored with format 1 was wrong.
            assert_same_score(model.score(X), score, len(X))
        assert len(model.summary().splitlines()) == model.rank_ + 2
        assert clone(model).fit(X).rank_ == model.rank_
    labels = np.arange(len(X)) // 80
    for stream, n_rows in stored["streams"]:
        stream.partial_fit(X[n_rows:], segments=labels[n_rows:])
        assert_same_fit(stream, clone(stream).fit(X, segments=labels))


@pytest.mark.parametrize("Kind", [SOBIDimension, SignalAugmenter])
def test_a_later_format_is_refused(Kind, X):
    state = Kind().fit(X).__getstate__() | {"_format": form.FORMAT + 1}
    with pytest.raises(ValueError, match="Upgrade sklearn_sos"):
        Kind().__setstate__(state)


@other_release
@pytest.mark.parametrize("version", range(2, 3))
def test_wide_fits_and_augmenters_open_whole(version):
    stored = pickle.loads((DATA / f"format_{version}.pickle").read_bytes())
    model, X, sources, _ = stored["wide"]
    assert_allclose(model.transform(X), sources, atol=1e-10)
    model.n_components_ = 0  # Leaves the part of the score that all releases compute alike.
    assert model.score(X) == pytest.approx(-96.8482657)  # As the release of format 2 gives.
    augmenter, X, wide, (forecasts, residuals), _ = stored["augmenter"]
    assert_allclose(augmenter.transform(pd.DataFrame(X, columns=list("abcde"))), wide, atol=1e-10)
    result = augmenter.reconcile(pd.DataFrame(forecasts), residuals)
    assert list(result) == list("abcde")
    assert_allclose(result, clone(augmenter).fit(X).reconcile(forecasts, residuals), atol=1e-3)


@other_release
def test_sign_flips_shared_noise_and_a_framed_augmenter_open_whole():
    stored = pickle.loads((DATA / "format_2_options.pickle").read_bytes())
    X, frame = stored["X"], pd.DataFrame(stored["X"], columns=list("abcd"))
    for model, sources, pvalues, summary in stored["fitted"]:
        assert_allclose(model.transform(X), sources, atol=1e-10)
        assert_equal(model.pvalues_, pvalues)
        assert_same_summary(model, summary)
        assert clone(model).fit(X).n_components_ == model.n_components_
    augmenter, wide = stored["augmenter"]
    for twin in (augmenter, pickle.loads(pickle.dumps(augmenter)), clone(augmenter).fit(frame)):
        assert_allclose(twin.transform(frame).to_numpy(), wide, atol=1e-3)
    assert stored["unfitted"].fit(X).n_principal_ == 1


@other_release
@pytest.mark.parametrize("version", [3, 4, 5, 6, 7])
def test_later_formats_open_whole(version):
    stored = pickle.loads((DATA / f"format_{version}.pickle").read_bytes())
    X = stored["X"]
    for model, sources, summary, score, *_ in stored["fitted"]:
        assert_allclose(model.transform(X), sources, atol=1e-10)
        assert_same_summary(model, summary)
        assert_same_score(model.score(X), score, len(X))
    stream = stored["stream"].partial_fit(X[150:])
    assert_same_fit(stream, clone(stream).fit(X))
    augmenter, arguments, reconciled = stored["augmenter"]
    assert_allclose(augmenter.reconcile(*arguments), reconciled)


@other_release
@pytest.mark.parametrize("version", [4, 5, 6, 7])
def test_loadings_denoisers_and_forecasters_open_whole(version):
    stored = pickle.loads((DATA / f"format_{version}.pickle").read_bytes())
    X = stored["X"]
    for model, *_, cleaned in stored["fitted"]:
        assert_allclose(model.remove_sources(X, [0, 2]), cleaned)
    denoiser, denoised = stored["denoiser"]
    assert_allclose(denoiser.transform(X), denoised)
    forecaster, forecasts, bounds = stored["forecaster"]
    assert_allclose(forecaster.predict(), forecasts)
    assert_allclose(forecaster.predict_interval(X[:200]), bounds)


@other_release
@pytest.mark.parametrize("version", [5, 6, 7])
def test_imputers_volatile_sources_and_odd_columns_open_whole(version):
    stored = pickle.loads((DATA / f"format_{version}.pickle").read_bytes())
    model, X, sources, previous_index = stored["ragged"]
    assert_allclose(model.transform(X), sources, atol=1e-10)
    assert_equal(model.previous_index_, previous_index)
    model, X, sources, summary = stored["volatility"]
    assert_allclose(model.transform(X), sources, atol=1e-10)
    assert model.summary() == summary
    forecaster, forecasts, bounds, times = stored["odd_forecaster"]
    assert_allclose(forecaster.predict(), forecasts)
    assert_allclose(forecaster.predict_interval(), bounds)
    assert list(map(str, forecaster.predict().index)) == times


@other_release
@pytest.mark.parametrize("version", [6, 7])
def test_common_factors_and_reducers_open_whole(version):
    stored = pickle.loads((DATA / f"format_{version}.pickle").read_bytes())
    model, X, sources, summary, score = stored["factors"]
    assert_allclose(model.transform(X), sources, atol=1e-10)
    assert_same_summary(model, summary)
    assert_same_score(model.score(X), score, len(X))
    assert len(stored["reducers"]) == 3
    for reducer, features, shares in stored["reducers"]:
        assert_allclose(reducer.transform(stored["X"]), features, atol=1e-10)
        assert_equal(reducer.predictable_ratio_, shares)


@other_release
def test_reducers_of_format_6_have_no_window_and_no_inverse():
    for reducer, features, _ in pickle.loads((DATA / "format_6.pickle").read_bytes())["reducers"]:
        assert reducer.window == reducer.window_ == 1
        with pytest.raises(ValueError, match="Fit it again"):
            reducer.inverse_transform(features)


@other_release
def test_robust_streams_go_on_and_reducers_keep_their_inverse():
    stored = pickle.loads((DATA / "format_7.pickle").read_bytes())
    stream = stored["robust_stream"].partial_fit(stored["X"][150:])
    assert_same_fit(stream, clone(stream).partial_fit(stored["X"]))
    reducer, features, _ = stored["reducers"][0]
    assert_allclose(reducer.inverse_transform(features), stored["restored"])


@other_release
def test_old_forecasters_give_their_old_forecasts():
    stored = pickle.loads((DATA / "format_5_forecasters.pickle").read_bytes())
    assert len(stored["forecasters"]) == 5
    for model, X, forecasts, bounds, score in stored["forecasters"].values():
        for twin in (model, pickle.loads(pickle.dumps(model))):
            assert_allclose(twin.predict(X), forecasts, atol=1e-9)
            assert_allclose(twin.predict_interval(X), bounds, atol=1e-9)
            assert twin.score(X) == pytest.approx(score)
    augmenter, arguments, reconciled = stored["augmenter"]
    assert_allclose(augmenter.reconcile(*arguments), reconciled)


@other_release
def test_wide_fits_of_format_3_get_the_loadings_that_they_did_not_store():
    exact, noisy = pickle.loads((DATA / "format_3_wide.pickle").read_bytes())
    for (model, X), source in ((exact, 1), (noisy, 3)):
        standard = (X - X.mean(axis=0)) / X.std(axis=0)
        sources = (X - model.mean_) @ model.unmixing_.T
        loadings = standard.T @ sources / len(X)
        removed = (X - model.remove_sources(X, source)) / X.std(axis=0)
        assert_allclose(removed, np.outer(sources[:, source], loadings[:, source]), atol=1e-6)
    assert_allclose(model.explained_variance_ratio_, (loadings**2).mean(axis=0), rtol=1e-6)
    assert np.isnan(exact[0].explained_variance_ratio_).all()
    assert "Fit it again" in exact[0].summary()
