"""SignalForecaster, SignalAugmenter and ForecastDisplay."""
