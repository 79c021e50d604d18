"""Pickles of format 4 look for SignalForecaster in this module."""

from .._forecasting.forecaster import SignalForecaster

__all__ = ["SignalForecaster"]
