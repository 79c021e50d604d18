"""
Quickstart
==========

Find three signals in eight mixed channels.
"""

from importlib.util import find_spec

from sklearn_sos import DimensionDisplay, SOBIDimension
from sklearn_sos.datasets import make_mixture
from sklearn_sos.metrics import minimum_distance_index

X, _, mixing = make_mixture(2000, n_signals=3, n_noises=5, random_state=0)

sobi = SOBIDimension().fit(X)
print(sobi.summary())

print(f"\n{X.shape[1]} channels in, {sobi.transform(X).shape[1]} signals out")
distance = minimum_distance_index(sobi.components_, mixing)
print(f"Distance from the truth, from 0 to 1: {distance:.3f}")

# %%
# The first three sources stand far above the rest, and the test stops at the fourth.
if find_spec("matplotlib"):  # The library itself does not need it.
    DimensionDisplay.from_estimator(sobi)
