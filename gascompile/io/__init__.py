"""Data files, and the saved format as plain records."""
