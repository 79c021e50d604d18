"""Pickles of format 4 look for SignalAugmenter in this module."""

from .._forecasting.augmenter import SignalAugmenter

__all__ = ["SignalAugmenter"]
