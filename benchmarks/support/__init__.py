"""What the benchmark scripts share: simulated data, yardsticks, timing and tables."""
