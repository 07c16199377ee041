"""Solitons without a run: the scattering transform and solitary waves."""
