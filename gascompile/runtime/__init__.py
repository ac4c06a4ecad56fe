"""The cache on disk, and the kernels that are loaded from it."""
