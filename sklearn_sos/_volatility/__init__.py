"""VolatilityDimension: sources whose variance clusters in time."""
