"""Returns: choose a model for the S&P 500, forecast its value at risk, and test that forecast."""

import numpy as np
from arch.data import sp500

import gascompile

returns = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
ranking = gascompile.compare(returns, ["normal", "student_t", "student_t_scale"])
print(ranking, end="\n\n")

model = gascompile.compile(ranking.index[0])
result = model.fit(returns)
print(result.summary(), end="\n\n")
print(result.forecast(10, quantiles=[0.01], rng=0), end="\n\n")
print(model.backtest(returns, window=1000, refit_every=20))
