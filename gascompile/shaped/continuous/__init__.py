"""The diffusion limit of a model with arrays: its equations, its numbers and its paths."""
