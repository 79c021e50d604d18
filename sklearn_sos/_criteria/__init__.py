"""The criteria that decide how many sources are signals. `table` lists them."""
