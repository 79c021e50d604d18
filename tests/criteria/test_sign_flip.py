"""Random signs as a check of the default test."""

import joblib
import numpy as np
import pytest
from helpers import assert_rate, assert_same_fit, slow
from numpy.testing import assert_array_equal
from support.noises import NOISES, mixture

from sklearn_sos import SignFlip, SOBIDimension

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@slow
@pytest.mark.parametrize("noise", ["Gaussian", "Cauchy", "Skewed stochastic volatility", "Bursts"])
def test_it_is_right_on_any_noise(noise, rng):
    model = SOBIDimension(criterion="sign_flip", random_state=rng)
    draws = (mixture("D1", 1000, noise, 5, rng) for _ in range(400))
    assert_rate((model.fit(X).n_components_ == 5 for X in draws), at_least=0.92)


def test_far_from_the_level_the_formula_stands(X):
    params = {"alpha": 1e-3, "n_components": 3}
    model = SOBIDimension(criterion=SignFlip(1999), **params).fit(X)
    assert_same_fit(model, SOBIDimension(**params).fit(X))


def test_near_the_level_its_pvalue_is_close_to_the_formulas(rng):
    X = NOISES["GARCH(0.15, 0.8)"](rng, (500, 5))
    pvalue = SOBIDimension().fit(X).pvalues_[0]
    checked = SOBIDimension(criterion=SignFlip(399), alpha=pvalue).fit(X).pvalues_[0]
    assert checked != pvalue
    assert pvalue / 2 < checked < 2 * pvalue  # The harmonic mean is exact only in its far tail.


def test_only_random_state_changes_the_result(X, capsys):
    X, labels = X.copy(), np.arange(len(X)) // 130
    X[::50] = np.nan

    def pvalues(**params):
        model = SOBIDimension(criterion="sign_flip", nan_policy="omit", alpha=0.3, **params)
        return model.fit(X, segments=labels).pvalues_

    expected = pvalues(verbose=True)
    assert "Sign flips, q=3" in capsys.readouterr().err
    with joblib.parallel_config("threading"):
        assert_array_equal(pvalues(n_jobs=2), expected)
    assert len({pvalues(random_state=seed)[3] for seed in range(5)}) > 1


def test_too_few_resamples_are_refused(X):
    with pytest.raises(ValueError, match="at least 200 resamples"):
        SOBIDimension(criterion="sign_flip", alpha=0.005).fit(X)
