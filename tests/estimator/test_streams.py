import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import assert_rate, assert_same_fit, assert_same_sources, slow
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from support.noises import NOISES, mixture

from sklearn_sos import AMUSEDimension, SOBIDimension
from sklearn_sos.datasets import make_mixture


@pytest.mark.parametrize("Estimator", [SOBIDimension, AMUSEDimension])
@given(
    cuts=st.sets(st.integers(1, 1499), max_size=12).map(sorted),
    segment_length=st.sampled_from([7, 100, 1500]),
    gaps=st.booleans(),
    store=st.booleans(),
    criterion=st.sampled_from(["robust", "asymptotic"]),
)
@pytest.mark.filterwarnings("ignore::UserWarning")  # Storing solves the first few rows.
def test_any_chunking_gives_one_fit(Estimator, cuts, segment_length, gaps, store, criterion):
    X, labels = make_mixture(1500, random_state=0)[0] + 1e6, np.arange(1500) // segment_length
    if gaps:
        X[:3] = X[::11] = X[600:700] = np.nan
    model = Estimator(nan_policy="omit", criterion=criterion)
    whole = clone(model).fit(X, segments=labels)
    for rows in np.split(np.arange(1500), cuts):
        model.partial_fit(X[rows], segments=labels[rows])
        model = pickle.loads(pickle.dumps(model)) if store else model
    assert model.n_samples_seen_ == whole.n_samples_seen_
    assert_same_fit(model, clone(model).partial_fit(X, segments=labels))
    (assert_same_sources if criterion == "robust" else assert_same_fit)(model, whole)
    assert_allclose(model.transform(X), whole.transform(X), atol=1e-6)


@pytest.mark.parametrize("units", [1, [1e-13, 1e9, 1e-250, 1e250, 1, 1]])
def test_one_row_at_a_time_from_a_reused_buffer(Estimator, units, X):
    X = X * units
    X[:4, 0] = X[0, 2:4] = 0
    model, buffer = Estimator(), np.empty((1, 6))
    for row in X:
        buffer[:] = row
        model.partial_fit(buffer)
    assert_same_fit(model, Estimator().partial_fit(X))


def test_a_stream_continues_a_fit_and_fit_starts_anew(Estimator, X):
    model = Estimator().fit(X[:800]).partial_fit(X[800:])
    assert_same_fit(model, Estimator().partial_fit(X, segments=np.arange(1500) >= 800))
    assert_same_fit(model.partial_fit(X).fit(X[:800]), Estimator().fit(X[:800]))


def test_too_few_rows_so_far_are_explained(Estimator, X):
    model = Estimator().partial_fit(X[:3])
    assert not hasattr(model, "components_")
    with pytest.raises(NotFittedError, match=r"no answer yet.*more rows than columns"):
        model.transform(X)
    assert_same_fit(model.partial_fit(X[3:]), Estimator().partial_fit(X))


def test_later_parameters_do_not_change_a_stream_that_is_read_late(X):
    model = SOBIDimension(n_components=2).partial_fit(X).set_params(n_components=4)
    assert model.n_components_ == 2
    assert model.partial_fit(X[:1]).n_components_ == 4


def test_changed_lags_or_columns_are_refused(X):
    frame = pd.DataFrame(X, columns=list("abcdef"))
    model = SOBIDimension().partial_fit(frame)
    with pytest.raises(ValueError, match="same order"):
        model.partial_fit(frame.iloc[:, ::-1])
    with pytest.raises(ValueError, match="lags have changed"):
        model.set_params(lags=3).partial_fit(frame)
    assert_same_fit(model, SOBIDimension().partial_fit(X))


@pytest.mark.parametrize("criterion", ["sign_flip", "bootstrap", "ladle"])
def test_criteria_that_reread_the_rows_are_refused(Estimator, criterion, X):
    with pytest.raises(ValueError, match="criterion='robust'"):
        Estimator(criterion=criterion).partial_fit(X)


@pytest.mark.parametrize("chunk", [10, 1000])
def test_memory_does_not_grow_with_the_stream(chunk, rng):
    model, peaks = SOBIDimension(), []
    tracemalloc.start()
    for n_rows in (10_000, 50_000):
        tracemalloc.reset_peak()
        for _ in range(n_rows // chunk):
            model.partial_fit(rng.normal(size=(chunk, 20)))
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.02 * 50_000 * 20 * 8


def test_a_stream_cannot_turn_robust(X):
    model = SOBIDimension(criterion="asymptotic").partial_fit(X)
    with pytest.raises(ValueError, match="began under another criterion"):
        model.set_params(criterion="robust").partial_fit(X)


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n_noises", [5, 25])
@pytest.mark.parametrize(
    "noise", [name for name in NOISES if any(part in name for part in ("ARCH", "volat", "urst"))]
)
def test_changing_variance_adds_no_signal(noise, n_noises, rng):
    def too_large():
        for _ in range(400):
            first, second = np.split(mixture("D1", 2000, noise, n_noises, rng), [700])
            yield SOBIDimension().partial_fit(first).partial_fit(second).n_components_ > 5

    assert_rate(too_large(), at_most=0.1)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("noise", ["Cauchy", "Lognormal, sigma 2"])
def test_spikes_that_meet_by_chance_add_no_signal(noise, rng):
    def count():
        X = mixture("D1", 2000, noise, 5, rng)
        return SOBIDimension().partial_fit(X[:700]).partial_fit(X[700:]).n_components_

    assert_rate((count() == 5 for _ in range(600)), at_least=0.9)
