"""The back ends, which turn a program into numba source or into machine code."""
