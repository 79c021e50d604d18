"""Passes over the rows (`series`), and the sums and samples that the first pass keeps."""
