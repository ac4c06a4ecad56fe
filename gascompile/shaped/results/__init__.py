"""Fitted models with arrays: forecasts, backtests, pictures and saved files."""
