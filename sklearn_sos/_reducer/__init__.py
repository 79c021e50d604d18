"""SignalReducer. `fitting.reduce_table` has its steps in their order."""
