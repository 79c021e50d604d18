"""The methods behind SignalForecaster and SignalAugmenter.reconcile, on plain arrays."""
