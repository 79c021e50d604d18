"""SignalReducer: the few directions of a row that say most about what follows it."""
