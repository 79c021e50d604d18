"""SignalForecaster, SignalAugmenter and ForecastDisplay. No other part imports this folder."""
