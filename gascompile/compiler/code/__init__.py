"""From expressions to lines of numba source, through one graph of operations."""
