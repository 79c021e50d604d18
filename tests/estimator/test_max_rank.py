import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import (
    allow_doubt,
    assert_same_fit,
    assert_same_sources,
    assert_same_up_to_sign,
    matches,
)
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_sos import Bootstrap, Ladle, SOBIDimension
from sklearn_sos.datasets import make_mixture

pytestmark = allow_doubt


def panel(rng, n_rows, n_columns):
    sources = make_mixture(n_rows, 2, 2, random_state=rng)[1]
    X = sources @ rng.normal(size=(4, n_columns)) + rng.normal(size=(n_rows, n_columns))
    return (X + 50) * 10.0 ** rng.integers(-5, 5, n_columns), sources


@pytest.mark.parametrize("shape", [(150, 200), (400, 30)], ids=["wide", "tall"])
@pytest.mark.parametrize(
    "params",
    [{}, {"criterion": "robust"}, {"criterion": "sign_flip"}, {"noise": "shared"}],
    ids=str,
)
def test_it_is_pca_of_the_standardised_columns(Estimator, params, shape, rng):
    X, params = panel(rng, *shape)[0], {"n_components": 2, "random_state": 0, **params}
    model = Estimator(max_rank=6, **params).fit(X)
    steps = make_pipeline(StandardScaler(), PCA(6, svd_solver="full"), Estimator(**params)).fit(X)
    assert_same_fit(model, steps[-1], rtol=1e-3)
    sources, theirs = model.transform(X), steps.transform(X)
    assert_same_up_to_sign(sources, theirs, atol=1e-5)
    if params.get("noise") != "shared":  # Correlated sources have their loadings bound by column.
        expected = steps.inverse_transform(theirs)
        assert_allclose(model.inverse_transform(sources), expected, rtol=1e-5)
    loadings = model.mixing_ / X.std(axis=0)[:, None]
    assert (loadings.max(axis=0) > -loadings.min(axis=0)).all()


@pytest.mark.parametrize("criterion", [Bootstrap(n_resamples=40), Ladle(n_resamples=20)], ids=repr)
def test_resampling_works_on_the_axes(criterion, rng):
    X, sources = panel(rng, 200, 300)
    model = SOBIDimension(max_rank=4, criterion=criterion, random_state=0).fit(X)
    assert matches(model.transform(X), sources[:, :2]).min() > 0.9


def test_every_route_gives_the_same_fit(Estimator, rng):
    X, labels = panel(rng, 120, 130)[0], np.arange(120) // 50
    X[[3, 60], 7], X[:, 5] = np.nan, 2

    def fit(method, data):
        model = Estimator(max_rank="auto", nan_policy="omit", n_components=2)
        with pytest.warns(UserWarning, match="constant in column 5"):
            getattr(model, method)(data, segments=labels).summary()
        return pickle.loads(pickle.dumps(model))

    wide = fit("fit", X)
    assert (wide.rank_, wide.n_samples_seen_) == (11, 118)
    for other in (fit("partial_fit", X), fit("fit", da.from_array(X, 50))):
        assert_same_sources(other, wide)
        assert_allclose(other.transform(X), wide.transform(X), atol=1e-6)
        assert other.score(X) == pytest.approx(wide.score(X))
    with pytest.raises(ValueError, match="kept no sums"):
        wide.partial_fit(X)


def test_a_generous_limit_changes_nothing(Estimator, X):
    for max_rank in ("auto", 6, 100):
        model = Estimator(max_rank=max_rank).fit(X)
        assert_same_fit(model, Estimator().fit(X))
        assert model.score(X) == Estimator().fit(X).score(X)


def test_the_score_covers_what_was_cut_off(rng):
    """With no source kept, the model is probabilistic PCA of the standardised columns."""
    X = panel(rng, 20_000, 10)[0]
    expected = make_pipeline(StandardScaler(), PCA(4)).fit(X).score(X) - np.log(X.std(axis=0)).sum()
    assert SOBIDimension(max_rank=4, n_components=0).fit(X).score(X) == pytest.approx(
        expected, abs=1e-3
    )


def test_twenty_thousand_columns_take_a_few_times_their_memory(rng):
    X, sources = panel(rng, 200, 20_000)
    tracemalloc.start()
    model = SOBIDimension(max_rank="auto", n_components=2).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * X.nbytes
    assert matches(model.transform(X), sources[:, :2]).min() > 0.9


def test_faults_in_a_wide_table_are_named(rng):
    frame = pd.DataFrame(rng.normal(size=(100, 2500))).add_prefix("c")
    model = SOBIDimension(max_rank=5, criterion="asymptotic", n_components=1)
    with pytest.warns(UserWarning, match="counter in column 'day'"):
        model.fit(frame.assign(day=range(100)))
    frame.loc[10:13, "c2100"] = -999
    with pytest.warns(UserWarning, match="fill values.* column 'c2100'"):
        model.fit(frame)
    with pytest.raises(ValueError, match="NaN in column 'c2100', at row 10"):
        model.fit(frame.replace(-999, np.nan))


def test_refusals(rng):
    X = rng.normal(size=(40, 60))
    for params, message in [
        ({}, "transposed.*max_rank"),
        ({"max_rank": 50}, "39 axes for 40 rows"),
        ({"max_rank": 3, "n_components": 4}, "exceeds 3, the max_rank"),
        *[({"max_rank": value}, "max_rank must be") for value in (0, 0.5, "all", True)],
    ]:
        with pytest.raises(ValueError, match=message):
            SOBIDimension(**params).fit(X)
