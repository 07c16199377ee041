"""Formulas as people type them: parsed, never evaluated as Python."""
