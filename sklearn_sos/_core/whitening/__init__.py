"""From a table or its sums to whitened rows, or to the reason why there are none."""
