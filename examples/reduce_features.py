"""
A few features for a forecasting model
======================================

Three signals lie among 37 white noises in 40 columns, and nearest neighbours forecast the sum of
those signals. They do poorly on all columns, and on the principal components, which are mostly
noise. ``SignalReducer`` keeps the directions that predict the target. A search with
``TimeSeriesSplit`` chooses its lags and its number of features.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_sos import SignalReducer
from sklearn_sos.datasets import make_mixture

table, sources, _ = make_mixture(3000, n_signals=3, n_noises=37, random_state=0)
# Row t of y is the target for row t of X: here, the sum of the signals one row later.
X_train, X_test = np.split(table[:-1], [2400])
y_train, y_test = np.split(sources[1:, :3].sum(axis=1), [2400])

# %%
# The reducer standardises the columns itself, and learns only from each split's training rows.
grid = {"signalreducer__lags": [1, 6, 24], "signalreducer__n_components": [1, 3, 10]}
pipeline = make_pipeline(SignalReducer(), KNeighborsRegressor(20))
search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(3))
models = {
    "SignalReducer": search,
    "PCA(3)": make_pipeline(StandardScaler(), PCA(3), KNeighborsRegressor(20)),
    "all 40 columns": make_pipeline(StandardScaler(), KNeighborsRegressor(20)),
}
scores = {name: model.fit(X_train, y_train).score(X_test, y_test) for name, model in models.items()}
print(search.best_params_)
print("Shares of what can be predicted:", search.best_estimator_[0].predictable_ratio_.round(2))

# %%
# The forecasts of the first held-out rows, with each model's R² on all of those.
_, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
ax.plot(y_test[:120], color="black", linewidth=2, label="target")
for name, model in models.items():
    ax.plot(model.predict(X_test[:120]), label=f"{name}: R² = {scores[name]:.2f}")
ax.set(xlabel="held-out row", xmargin=0)
ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
plt.show()
