"""Passes over the rows (`series`), and the sums that the first pass keeps."""
