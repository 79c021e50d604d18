"""Passes over the rows: timelines, kernels, mergeable sums, streams and correlograms."""
