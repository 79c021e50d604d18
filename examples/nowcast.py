"""
Nowcast unemployment from a window of past rows
===============================================

Unemployment follows output with a delay. So its change in a quarter is better estimated from the
last few quarters of eight other US indicators than from that quarter alone. The data ships with
statsmodels, which compiled it from FRED and the Bureau of Labor Statistics.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.datasets import macrodata

from sklearn_sos import SignalReducer

data = macrodata.load_pandas().data.set_axis(pd.date_range("1959", periods=203, freq="QS"))
levels = data[["realgdp", "realcons", "realinv", "realgovt", "realdpi", "cpi", "m1"]]
X = (100 * np.log(levels)).join(data[["tbilrate", "unemp"]]).diff().iloc[1:]
y = X.pop("unemp")

# %%
# The reducer chooses its window on the training years. It stores no rows, so ``predict`` gets the
# whole table, and only the later years are scored.
models = {
    "window": make_pipeline(SignalReducer(window="auto"), RidgeCV()),
    "one row": make_pipeline(StandardScaler(), RidgeCV()),
}
estimates = pd.DataFrame(
    {name: model.fit(X[:"1989"], y[:"1989"]).predict(X) for name, model in models.items()}, X.index
)["1990":]
errors = estimates.sub(y["1990":], axis=0).pow(2).mean()
print(models["window"][0].summary())
print(f"The window has {errors['window'] / errors['one row']:.2f} times the squared error.")

# %%
_, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
ax.plot(y["1990":], color="black", linewidth=2, label="actual")
for name, estimate in estimates.items():
    ax.plot(estimate, label=f"{name}: squared error {errors[name]:.3f}")
ax.set(ylabel="change in unemployment, points", xmargin=0)
ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
plt.show()
