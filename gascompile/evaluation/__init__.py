"""A model at given parameters: its filter, likelihood, simulator and conditional law."""
