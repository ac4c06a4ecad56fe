"""What a fit lets one conclude: covariances, tests, diagnostics and bands."""
