"""
Sources that stay put over rolling refits
=========================================

A window of 30 years moves through the US growth rates, by six quarters at a time. Fresh fits let
the sources change places and signs, which would ruin any model that was fitted on them. With
``warm_start=True``, each follows its predecessor. The data ships with statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import macrodata

from sklearn_sos import SOBIDimension

data = macrodata.load_pandas().data
growth = np.log(data[["realgdp", "realcons", "realinv", "realgovt", "realdpi", "cpi", "m1"]]).diff()
X = growth.join(data[["tbilrate", "unemp"]].diff()).iloc[1:]
years = (data["year"] + (data["quarter"] - 1) / 4).iloc[1:]

figure, panels = plt.subplots(3, 2, figsize=(10, 5), sharex=True, sharey=True, layout="constrained")
for warm_start, column in zip((False, True), panels.T, strict=True):
    sobi = SOBIDimension(lags=4, n_components=3, refine=True, warm_start=warm_start)
    sobi.fit(X.iloc[:120])
    correlations = []
    for start in range(6, len(X) - 119, 6):
        window = X.iloc[start : start + 120]
        before = sobi.transform(window)
        after = sobi.fit(window).transform(window)
        correlations += list(np.corrcoef(before.T, after.T).diagonal(3))
        for panel, source in zip(column, after.T, strict=True):
            panel.plot(years[window.index], source, color="#1f6fb4", alpha=0.35, linewidth=0.8)
    share = np.mean(np.greater(correlations, 0.9))
    print(f"warm_start={warm_start}: {share:.0%} of the sources keep their place and sign")
    column[0].set_title(f"warm_start={warm_start}, a line for each fit")
for number, panel in enumerate(panels[:, 0]):
    panel.set_ylabel(f"source {number}")

plt.show()
