"""Formulas in arrays: their further functions, their derivatives, and their values in numpy."""
