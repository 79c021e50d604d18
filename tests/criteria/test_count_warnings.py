"""Where the paper's test says that it cannot be trusted."""

from functools import partial

import pytest
from helpers import assert_rate, slow, warnings_of

from sklearn_sos import DimensionWarning, SOBIDimension
from sklearn_sos.datasets import make_mixture, make_paper_setting

PapersTest = partial(SOBIDimension, criterion="asymptotic")


def test_only_advice_that_can_be_followed(rng):
    for _ in range(20):
        X = rng.normal(size=(143, 118))
        assert "too few" not in warnings_of(PapersTest(1, n_components=5).fit, X)
        told = warnings_of(PapersTest(1).fit, X)
        assert "rows are too few" in told
        assert "smaller lags" not in told


def test_too_few_rows():
    X = make_mixture(800, 3, 87, random_state=0)[0]
    with pytest.warns(DimensionWarning, match=r"800 rows are too few.*'robust'.*max_rank"):
        PapersTest().fit(X)
    assert not warnings_of(PapersTest(n_components=3).fit, X)


@slow
@pytest.mark.parametrize("setting", ["H1", "H2", "H3", "D1", "D2", "D3"])
def test_the_paper_settings_are_quiet_unless_the_answer_is_too_large(setting, rng):
    needless, model = [], PapersTest(12, min_components=1)
    for n_rows in (500, 2000) * 400:
        told = warnings_of(model.fit, make_paper_setting(setting, n_rows, random_state=rng)[0])
        assert "too few" not in told
        # With no signal found, it must say that the rows may be shuffled.
        needless.append(told != "" and 0 < model.signal_dimension_ <= (5 if "D" in setting else 3))
    assert_rate(needless, at_most=0.02)
