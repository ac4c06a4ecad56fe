"""Durations: how many days it takes to trade ten billion shares of the S&P 500's companies."""

import numpy as np
from arch.data import sp500

import gascompile

# Trading is taken to be even within a day.
traded = sp500.load()["Volume"]["2010":].cumsum().to_numpy(float)
marks = np.arange(traded[0], traded[-1], 1e10)
durations = np.diff(np.interp(marks, traded, np.arange(len(traded))))
ranking = gascompile.compare(durations, ["weibull", "gamma", "log_logistic"])
print(ranking, end="\n\n")

result = gascompile.compile(ranking.index[0]).fit(durations)
print(result.summary(), end="\n\n")
print(result.forecast(5, quantiles=[0.05, 0.95], rng=0))
