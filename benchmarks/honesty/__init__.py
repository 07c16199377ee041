"""A survey that looks for results which are wrong in silence. `__main__` says how to run it."""
