"""A fit as users hold it: shown, extended, saved and loaded."""
