"""Turning anything that a user has (tables, labels, times, Dask arrays) into rows of numbers."""
