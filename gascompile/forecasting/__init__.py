"""Forecasts, and backtests of them."""

PATHS = 20_000  # simulated by default; here, so that the command line need not load numpy for it
