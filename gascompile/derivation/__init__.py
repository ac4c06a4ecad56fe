"""The score, its information, the update and the diffusion limit, as formulas."""
