"""Counts: the days in each month on which the S&P 500 moved by more than 1%."""

import numpy as np
from arch.data import sp500

import gascompile

returns = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
counts = (returns.abs() > 1).resample("MS").sum()
ranking = gascompile.compare(counts, ["poisson", "negative_binomial"])
print(ranking, end="\n\n")

result = gascompile.compile(ranking.index[0]).fit(counts)
print(result.summary(), end="\n\n")
print(result.forecast(6, quantiles=[0.05, 0.95], rng=0))
