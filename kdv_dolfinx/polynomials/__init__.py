"""Meshes and piecewise polynomials in plain NumPy, which all discretisations share."""
