"""Fits, covariances, tests, checks, forecasts and backtests."""
