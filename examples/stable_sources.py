"""
Which sources can be interpreted?
=================================

The test finds signals in the US growth rates of 1959 to 2009, but its p-values speak only of
their number. ``source_stability`` refits on halves of the rows, to see which come out the same.
The data is in the public domain, and ships with statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import macrodata

from sklearn_sos import LoadingsDisplay, SOBIDimension
from sklearn_sos.inspection import source_stability

data = macrodata.load_pandas().data
growth = np.log(data[["realgdp", "realcons", "realinv", "realgovt", "realdpi", "cpi", "m1"]]).diff()
X = growth.join(data[["tbilrate", "unemp"]].diff()).iloc[1:]

sobi = SOBIDimension(lags=4, refine=True).fit(X)
stability = source_stability(sobi, X)
print(stability.summary())

# %%
# A grey loading cannot be told from zero, so it should not be given a meaning.

LoadingsDisplay.from_estimator(sobi, stability=stability)
plt.show()
