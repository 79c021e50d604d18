"""Which estimator gives a warning, how often, and in which words."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import warnings_of
from sklearn.pipeline import make_pipeline

from sklearn_sos import SignalAugmenter, SignalDenoiser, SignalForecaster, SOBIDimension

DAYS = pd.date_range("2020", periods=1500)
EVERY_KIND = [SOBIDimension, SignalDenoiser, SignalAugmenter, SignalForecaster]


def with_fill_values(X):
    return np.where(np.arange(len(X))[:, None] % 100 == 7, -999, X)


@pytest.mark.parametrize("Kind", EVERY_KIND)
def test_each_kind_is_given_once(Kind, X):
    frame = pd.DataFrame(with_fill_values(X), DAYS)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        make_pipeline(Kind()).fit(frame)
    text = "\n".join(str(warning.message) for warning in caught)
    assert text.count("fill values") == len(caught) == 1
    assert "999" not in text


@pytest.mark.parametrize("Kind", EVERY_KIND)
def test_a_warning_that_is_an_error_leaves_no_fit(Kind, X):
    model = Kind()
    with pytest.raises(UserWarning, match="fill values"):
        model.fit(with_fill_values(X))
    assert vars(model) == vars(Kind())


def test_nested_wrappers_give_the_whole_path_once(rng):
    model = SignalForecaster(augmenter=SignalAugmenter(SOBIDimension(n_components=2)))
    with pytest.raises(ValueError, match=r"\(augmenter__decomposition__max_rank='auto'\)") as error:
        model.fit(rng.normal(size=(40, 50)))
    assert str(error.value).count("set_params") == 1


def test_the_summary_repeats_the_doubts(X, rng):
    assert "Doubt" not in SOBIDimension().fit(X).summary()
    model = SOBIDimension(alpha=1e-6)
    told = warnings_of(model.fit, np.column_stack([rng.normal(size=(300, 4)), np.ones(300)]))
    foot = pickle.loads(pickle.dumps(model)).summary().splitlines()[2 + model.rank_ :]
    assert len(foot) == 2
    assert foot == [f"Doubt: {line}" for line in told.splitlines()]
