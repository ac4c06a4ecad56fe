"""Formulas in arrays as a paper prints them."""
