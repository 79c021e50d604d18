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
