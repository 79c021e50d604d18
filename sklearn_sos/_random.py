"""One reading of ``random_state`` for the whole package."""

import numpy as np
from sklearn.utils import check_random_state

from ._types import Seed


def make_generator(random_state: Seed) -> np.random.Generator:
    """Follow scikit-learn's rules for None, ints and RandomState; pass a Generator through."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1, size=4))
