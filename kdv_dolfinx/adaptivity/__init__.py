"""A posteriori error estimates, and the adaptive choice of the resolution."""
