"""Pickles of formats 2 and 3 look for SignalAugmenter in this module."""

from ._forecasting.augmenter import SignalAugmenter

__all__ = ["SignalAugmenter"]
