import numpy as np
import pandas as pd
import pytest
from helpers import allow_doubt, assert_rate, assert_same_fit, plain_autocovariances, slow
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture


@pytest.mark.filterwarnings("ignore:.*pairs of rows at lag")
def test_only_real_pairs_count(Estimator, X, rng):
    X, labels = X.copy(), np.sort(rng.integers(300, size=len(X))) % 2  # Labels may come back.
    X[rng.random(X.shape) < 0.02] = np.nan
    model = Estimator(nan_policy="omit", n_components=6, criterion="asymptotic").fit(
        X, segments=labels
    )
    sources = model.transform(X)
    matrices, counts = plain_autocovariances(sources, model.lags_, labels)
    assert_array_equal(np.isnan(sources), np.isnan(X).any(axis=1, keepdims=True).repeat(6, axis=1))
    assert model.n_samples_seen_ == counts[0]
    assert_allclose(matrices[0], np.eye(6), atol=1e-10)
    terms = (counts[1:] * len(X) / (len(X) - model.lags_))[:, None, None] * matrices[1:] ** 2
    assert_allclose(model.statistics_, [terms[:, q:, q:].sum() for q in range(6)], rtol=1e-8)
    assert_array_equal(np.isnan(model.inverse_transform(sources)), np.isnan(sources))


@pytest.mark.parametrize(
    "relabel",
    [
        np.ndarray.tolist,
        lambda labels: labels.astype(str),
        lambda labels: labels.astype("datetime64[D]"),
        lambda labels: pd.Series(labels, index=labels[::-1]).astype("category"),
        lambda labels: pd.MultiIndex.from_arrays([labels // 2, labels % 2]),
    ],
)
def test_any_kind_of_label(relabel, X):
    labels = np.arange(len(X)) // 20
    expected = SOBIDimension().fit(X, segments=labels)
    assert_same_fit(SOBIDimension().fit(X, segments=relabel(labels)), expected)


@pytest.mark.parametrize("criterion", ["asymptotic", "robust"])
def test_the_order_of_epochs_does_not_matter(Estimator, criterion, X, rng):
    labels, shuffled = np.arange(1500) // 15, rng.permutation(X.reshape(100, 15, 6)).reshape(-1, 6)
    fits = [Estimator(criterion=criterion).fit(data, segments=labels) for data in (X, shuffled)]
    assert_same_fit(*fits)


@slow
@allow_doubt
@pytest.mark.parametrize("criterion", ["asymptotic", "robust"])
@pytest.mark.parametrize("case", ["epochs", "gaps"])
def test_the_level_holds(Estimator, criterion, case, rng):

    def rejected():
        for _ in range(1500):
            X, labels = make_mixture(4800, 2, 3, random_state=rng)[0], None
            if case == "epochs":
                X, labels = (
                    rng.permutation(X.reshape(300, 16, 5)).reshape(-1, 5),
                    np.arange(4800) // 16,
                )
            else:
                X[rng.random(4800) < 0.2] = np.nan
            model = Estimator(criterion=criterion, nan_policy="omit").fit(X, segments=labels)
            yield (model.pvalues_[2] < 0.05)

    assert_rate(rejected(), at_least=0.03, at_most=0.08)
