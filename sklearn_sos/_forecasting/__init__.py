"""What SignalAugmenter does with forecasts: reading them, and reconciling them."""
