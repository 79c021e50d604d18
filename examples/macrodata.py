"""
Two tests on US growth rates
============================

The data is quarterly, from 1959 to 2009. It is in the public domain and ships with statsmodels.
Its volatility fell in the 1980s, and it has only 202 rows. For both reasons the paper's
chi-square test sees more signals than the default test does.
"""

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import macrodata

from sklearn_sos import DimensionDisplay, SOBIDimension

data = macrodata.load_pandas().data
growth = np.log(data[["realgdp", "realcons", "realinv", "realgovt", "realdpi", "cpi", "m1"]]).diff()
X = growth.join(data[["tbilrate", "unemp"]].diff()).iloc[1:]

figure, panels = plt.subplots(
    2, 2, figsize=(10, 5), sharex=True, sharey="row", layout="constrained"
)
for criterion, column in zip(("robust", "asymptotic"), panels.T, strict=True):
    sobi = SOBIDimension(lags=4, criterion=criterion, refine=True).fit(X)
    print(sobi.summary().splitlines()[0])
    DimensionDisplay.from_estimator(sobi, ax=column)
    column[0].set_title(f'criterion="{criterion}"')

plt.show()
