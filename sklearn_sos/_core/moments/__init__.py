"""The sums that the first pass over the rows keeps."""
