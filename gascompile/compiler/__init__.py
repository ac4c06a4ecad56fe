"""From a Model to source text: derive, verify, lower, render."""
