"""Formulas in arrays as programs of loops."""
