"""Fitted attributes are ordinary ones, as in any scikit-learn estimator."""

from unittest import mock

import pytest
from helpers import allow_no_signal
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError

from sklearn_sos import AMUSEDimension, SOBIDimension, VolatilityDimension

every_unmixer = pytest.mark.parametrize(
    "Kind", [SOBIDimension, AMUSEDimension, VolatilityDimension]
)


@every_unmixer
@allow_no_signal
def test_they_are_in_vars_and_can_be_patched(Kind, X):
    model = Kind(n_components=2, random_state=0).fit(X)
    assert {"components_", "mixing_", "mean_", "pvalues_", "rank_"} <= vars(model).keys()
    before = model.transform(X)
    with mock.patch.object(model, "components_", -model.components_):
        assert_array_equal(model.transform(X), -before)
    assert_array_equal(model.transform(X), before)


@every_unmixer
def test_reading_one_before_the_fit_says_so(Kind):
    with pytest.raises(NotFittedError):
        _ = Kind().components_
    with pytest.raises(AttributeError, match="no attribute 'component_'"):
        _ = Kind().component_


def test_a_refit_drops_those_that_it_does_not_give(X):
    model = SOBIDimension(warm_start=True).partial_fit(X).fit(X)
    model.set_params(criterion="ladle", warm_start=False, random_state=0).fit(X)
    assert not {"pvalues_", "dof_", "previous_index_"} & set(dir(model))
