import numpy as np
import pytest
from helpers import assert_rate


@pytest.mark.parametrize(
    ("count", "n", "claim"),
    [(20, 30, {"at_least": 0.9}), (10, 10, {"at_least": 0.9}), (24, 200, {"at_most": 0.08})],
)
def test_a_rate_that_is_too_poor_or_too_thinly_shown_fails(count, n, claim):
    with pytest.raises(AssertionError, match=f"{count} of {n}"):
        assert_rate(np.arange(n) < count, **claim)


def test_stopping_early_lets_a_clearly_worse_rate_pass_no_more_often(rng):
    def passes(rate):
        try:
            assert_rate(iter(rng.random(300) < rate), at_least=0.9)
        except AssertionError:
            return False
        return True

    assert_rate([passes(0.85) for _ in range(600)], at_most=0.04)
    draws = iter([True] * 300)
    assert_rate(draws, at_least=0.9)
    assert len(list(draws)) == 300 - np.ceil(np.log(100) / np.log(0.9 / 0.85))
