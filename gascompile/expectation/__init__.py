"""E[g(y)], a sampler and a cdf, from a log-density alone."""
