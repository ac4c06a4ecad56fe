"""Forecasts, and backtests of them."""
