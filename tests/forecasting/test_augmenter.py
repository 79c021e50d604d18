"""What SignalAugmenter adds to a table."""

import pickle
import re

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_up_to_sign
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import scale

from sklearn_sos import DimensionWarning, SignalAugmenter, SOBIDimension


def test_columns_then_signals_then_principal_components(Estimator, X):
    given = Estimator(n_components=2)
    wide = SignalAugmenter(given, n_principal=4).fit_transform(X)
    assert not hasattr(given, "components_")
    assert_array_equal(wide[:, :6], X)
    assert_allclose(wide[:, 6:8], Estimator(n_components=2).fit_transform(X), atol=1e-10)
    assert_same_up_to_sign(wide[:, 8:], PCA(4).fit_transform(scale(X)), atol=1e-10)


@pytest.mark.parametrize(("shape", "n_principal"), [((30, 200), 15), ((300, 60), 40), ((50, 1), 1)])
def test_the_default_fits_any_shape(shape, n_principal, rng):
    augmenter = SignalAugmenter().fit(X := rng.normal(size=shape))
    assert augmenter.n_principal_ == n_principal
    assert augmenter.transform(X).shape[1] == shape[1] + augmenter.n_signals_ + n_principal


def test_no_signals_and_all_signals_give_no_warning(rng):
    noise = rng.normal(size=(500, 6))
    for X, count in ((noise, 0), (noise.cumsum(axis=0), 6)):
        assert SignalAugmenter(SOBIDimension(alpha=1e-4), n_principal=0).fit(X).n_signals_ == count
        with pytest.warns(DimensionWarning):
            SOBIDimension(alpha=1e-4).fit(X)


def test_gaps_and_segments_reach_the_decomposition(X):
    X, labels = X.copy(), np.arange(1500) // 50
    X[7, 2] = np.nan
    sobi = SOBIDimension(n_components=3, nan_policy="omit")
    wide = SignalAugmenter(sobi).fit_transform(X, segments=labels)
    assert_array_equal(wide[:, :6], X)
    assert_allclose(wide[:, 6:9], sobi.fit_transform(X, segments=labels), atol=1e-10)
    assert_array_equal(np.isnan(wide[:, 9:]).all(axis=1), np.arange(1500) == 7)
    with pytest.raises(ValueError, match="NaN in column 2"):
        SignalAugmenter().fit(X)


def test_added_names_never_repeat_the_users(X):
    frame = pd.DataFrame(X[:, :2], columns=["a", "signal0"])
    augmenter = SignalAugmenter(SOBIDimension(n_components=1), n_principal=1).fit(frame)
    assert list(augmenter.get_feature_names_out()) == ["a", "signal0", "signal0_", "principal0_"]


def test_the_default_decomposition_can_be_searched(X):
    pipeline = make_pipeline(SignalAugmenter(), Ridge())
    grid = {"signalaugmenter__decomposition__lags": [[2, 5]]}
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2), error_score="raise")
    found = search.fit(X[:-1], X[1:, 0]).best_estimator_[0].decomposition_
    default = clone(pipeline[0]).fit(X).decomposition_
    assert found.get_params() == {**default.get_params(), "lags": [2, 5]}
    assert pipeline[0].decomposition is None


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"n_principal": 7}, ValueError, "exceeds 6, the rank"),
        ({"n_principal": -1}, ValueError, "n_principal must be"),
        ({"n_principal": 0.5}, ValueError, "n_principal must be"),
        ({"decomposition": PCA()}, TypeError, "must be None, a SOBIDimension"),
    ],
)
def test_a_refused_fit_leaves_the_last_one(params, error, message, X):
    augmenter = SignalAugmenter().fit(X[:500])
    before = augmenter.transform(X)
    with pytest.raises(error, match=message):
        augmenter.set_params(**params).fit(X)
    assert_array_equal(pickle.loads(pickle.dumps(augmenter)).transform(X), before)


def test_other_input_is_refused(X):
    with pytest.raises(TypeError, match="compute"):
        SignalAugmenter().fit(da.from_array(X))
    frame = pd.DataFrame(X)
    with pytest.raises(ValueError, match="same order"):
        SignalAugmenter().fit(frame).transform(frame.iloc[:, ::-1])


def test_remedies_work_as_typed(X):
    X = X.copy()
    X[7, 2] = np.nan
    with pytest.raises(ValueError, match="On a SignalAugmenter") as caught:
        SignalAugmenter().fit(X)
    remedy = re.search(r"\.set_params\(.*\)", str(caught.value))[0]
    assert eval(f"SignalAugmenter(){remedy}").fit(X).decomposition_.n_components == 0.95
