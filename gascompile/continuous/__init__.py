"""The diffusion limit as a user has it: its equations, paths, transitions and stationary laws."""
