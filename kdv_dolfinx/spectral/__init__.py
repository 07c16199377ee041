"""The Fourier-Galerkin discretisation, with exponential integrators."""
