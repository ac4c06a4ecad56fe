"""Data, parameters, searches and standard errors for a model with arrays."""
