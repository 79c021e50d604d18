"""Agreement with the R package tsBSS."""

import numpy as np
import pytest
from helpers import FALSE_ALARM, REFERENCE, assert_same_up_to_sign, reference_input, slow
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm, t

from sklearn_sos import AMUSEDimension, Bootstrap, Ladle, SOBIDimension

RESAMPLED = [record for record in REFERENCE if "ladle_curve" in record]
THEIR_RESAMPLES = 2000


def label(record):
    return f"{record['input']}-{len(record['lags'])}-lags-to-{record['lags'][-1]}"


def model_for(record, **params):
    params = {"criterion": "asymptotic", **params}
    if len(record["lags"]) == 1:
        return AMUSEDimension(record["lags"][0], **params)
    return SOBIDimension(record["lags"], **params)


@pytest.mark.parametrize("record", REFERENCE, ids=label)
def test_statistics_and_sources(record):
    X = reference_input(record)
    model, n, d = model_for(record).fit(X), len(X), record["dimension"]
    expected = np.array(record["statistic"]) * (n / (n - 1)) ** 2
    if len(record["lags"]) == 1:
        assert_allclose(model.statistics_, expected, rtol=1e-6)
    else:  # Past the true dimension, each solver has its own local optimum.
        assert_allclose(model.statistics_[: d + 1], expected[: d + 1], rtol=2e-3)
    assert_array_equal(model.dof_, record["dof"])
    theirs = (X - X.mean(axis=0)) @ np.array(record["unmixing"])[:d].T * np.sqrt(n / (n - 1))
    assert_same_up_to_sign((X - model.mean_) @ model.unmixing_[:d].T, theirs, atol=0.01)


@slow
@pytest.mark.parametrize("record", RESAMPLED, ids=label)
@pytest.mark.parametrize(
    ("scheme", "key"), [("gaussian", "p"), ("pooled", "np1"), ("columns", "np2"), ("rows", "np3")]
)
def test_bootstrap_pvalues(record, scheme, key):
    n, X = 1000, reference_input(record)
    ours = np.full(5, np.nan)
    for strategy in ("forward", "backward"):  # Together they visit every q.
        criterion = Bootstrap(scheme, n)
        model = model_for(record, criterion=criterion, strategy=strategy, random_state=0).fit(X)
        ours = np.fmax(ours, model.pvalues_)
        assert model.n_components_ == 3
    theirs = np.array(record["bootstrap_pvalue"][key])
    error = np.sqrt(theirs * (1 - theirs) * (1 / n + 1 / THEIR_RESAMPLES))
    assert (np.abs(ours - theirs) < norm.isf(FALSE_ALARM / 2) * error).all()


@slow
@pytest.mark.parametrize("record", RESAMPLED, ids=label)
@pytest.mark.parametrize(("blocks", "key"), [("fixed", "fixed"), ("stationary", "geom")])
def test_ladle_curve(record, blocks, key):
    runs, n, X = 20, 100, reference_input(record)
    curves = np.array(
        [
            model_for(record, criterion=Ladle(blocks, 20, n), random_state=seed).fit(X).ladle_curve_
            for seed in range(runs)
        ]
    )
    error = curves.std(axis=0, ddof=1) * np.sqrt(1 / runs + n / THEIR_RESAMPLES)
    theirs = np.array(record["ladle_curve"][key])
    divisor_effect = 2 / len(X) * theirs  # T against T - 1, squared
    allowed = t.isf(FALSE_ALARM / 2, runs - 1) * error + divisor_effect
    assert (np.abs(curves.mean(axis=0) - theirs) < allowed).all()
