"""Data and arguments as users give them, checked and laid out as arrays."""
