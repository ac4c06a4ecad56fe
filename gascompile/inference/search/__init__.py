"""The parts of a fit: restrictions, start values, the optimiser and its verdicts."""
