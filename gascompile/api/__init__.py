"""The compiled model and the other public entry points: a thin front."""
