"""The score, the scaled update and the limit of a model with arrays."""
