"""Equations that the survey brings as a user would: as form files."""
