"""The continuous problem: the equation in UFL, its coefficients and its data."""
