"""Moments, whitening and rotation. Knows neither the criteria nor the estimators."""
