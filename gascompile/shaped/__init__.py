"""Models with vectors and matrices, whose arrays stay whole from the declaration to the loops."""
