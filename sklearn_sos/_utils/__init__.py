"""Helpers that know nothing of the estimators."""
