"""Expressions: tidy and stable forms, kinks, signs and zeros, and their values in numpy."""
