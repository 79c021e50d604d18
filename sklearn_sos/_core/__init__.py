"""The method, which `method.solve` runs, and the options that `fitting` applies around it."""
