"""Solitons and cnoidal modes without a run, by the scattering transform."""
