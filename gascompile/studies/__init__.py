"""The published experiments, written on the public API."""
