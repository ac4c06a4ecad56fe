"""A constrained ascent for a batch of objectives. It knows no models."""
