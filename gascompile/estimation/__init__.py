"""The search for maximum-likelihood estimates: restrictions, start values and stages."""
