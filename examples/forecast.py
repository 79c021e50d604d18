"""
Forecasts with intervals
========================

Forecast two real tables as they are, with their levels, trends, seasons and gaps. Both are in the
public domain, and ship with statsmodels. The dashed lines are what then happened.
"""

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import co2, macrodata

from sklearn_sos import ForecastDisplay, SignalForecaster

# %%
# Twelve quarterly series on the US economy, forecast for three years.
economy = macrodata.load_pandas().data.drop(columns=["year", "quarter"])
economy.index = pd.period_range("1959Q1", periods=len(economy), freq="Q")
economy = economy.iloc[1:]  # The first row has zeros in place of two rates that are unknown.

model = SignalForecaster(horizon=12).fit(economy[:"2003"])
ahead = model.predict()
lower, upper = model.predict_interval(coverage=0.9)

actual = economy.loc[ahead.index]
print(f"The 90% intervals hold {((lower <= actual) & (actual <= upper)).mean(axis=None):.0%}")
display = ForecastDisplay.from_estimator(model, columns=["realgdp", "cpi", "unemp"])
for panel, name in zip(display.axes_, display.names, strict=True):
    panel.plot(actual.index.to_timestamp(), actual[name], "--", color="black", linewidth=1)

# %%
# Weekly carbon dioxide at Mauna Loa, measured by Keeling and Whorf. Some weeks are missing. The
# forecaster finds the year by itself.
carbon = co2.load_pandas().data
model = SignalForecaster(horizon=104, nan_policy="omit").fit(carbon[:"1999"])
print("Lags:", model.lags_)

(panel,) = ForecastDisplay.from_estimator(model).axes_
panel.plot(carbon["2000":], "--", color="black", linewidth=1)
plt.show()
