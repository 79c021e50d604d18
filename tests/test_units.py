"""No estimator's answer depends on the units, the offsets or the order of the columns."""

import numpy as np
import pytest
from helpers import garch
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_sos import (
    AMUSEDimension,
    Bootstrap,
    Ladle,
    SignalAugmenter,
    SignalDenoiser,
    SignalForecaster,
    SignalReducer,
    SOBIDimension,
    VolatilityDimension,
)

MODELS = [
    SOBIDimension(),
    SOBIDimension(criterion="asymptotic"),
    SOBIDimension(criterion=Bootstrap(n_resamples=30)),
    SOBIDimension(criterion=Ladle(n_resamples=30)),
    SOBIDimension(noise="shared"),
    AMUSEDimension(),
    VolatilityDimension(1),
    SignalAugmenter(),
    SignalDenoiser(),
    SignalForecaster(3),
    SignalReducer(),
    SignalReducer(window=4),
]


def results(model, X, y, restore):
    """All that a fit gives, with ``restore`` applied to what is in the columns' units."""
    model = clone(model).fit(X, y)
    if isinstance(model, SignalForecaster):
        return [restore(one) for one in (model.predict(), *model.predict_interval())]
    output = model.transform(X)
    if isinstance(model, SignalDenoiser):
        return [restore(output)]
    if isinstance(model, SignalAugmenter):
        return [restore(output[:, :6]), output[:, 6:]]
    back = [restore(model.inverse_transform(output))] if hasattr(model, "mixing_") else []
    return [output, *back, getattr(model, "pvalues_", 0)]


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("units", [[1e-13, 1e9, 1, 3, 1, 1], [1e-250, 1e250, 1, 1e-160, 1e160, 1]])
def test_nothing_changes(model, units, X, rng):
    if isinstance(model, VolatilityDimension):
        X = X + 5 * garch(rng, (1500, 1)) * rng.normal(size=6)
    y = X[:, 0] + rng.normal(size=1500)
    order = rng.permutation(6)
    other = ((X + 100) * units)[:, order]

    def restore(table):
        return table[:, np.argsort(order)] / units - 100

    expected = results(model, X, y, lambda table: table)
    found = results(model, other, (y + 9) * units[1], restore)
    for actual, wanted in zip(found, expected, strict=True):
        assert_allclose(actual, wanted, atol=1e-4)


def test_the_score_is_a_density_in_the_units_of_the_columns(Estimator, X):
    units = np.array([1e-250, 1e9, 1, 1e-160, 1e160, 1])
    expected = Estimator().fit(X).score(X) - np.log(units).sum()
    assert Estimator().fit(X * units).score(X * units) == pytest.approx(expected)
