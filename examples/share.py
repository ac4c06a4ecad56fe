"""A share: the quarterly US unemployment rate, which must stay between 0 and 1."""

import pandas as pd
from statsmodels.datasets import macrodata

import gascompile

rate = macrodata.load_pandas().data["unemp"] / 100
rate.index = pd.period_range("1959Q1", periods=len(rate), freq="Q")

short = gascompile.compile("beta").fit(rate)
result = gascompile.compile("beta", lags=(1, 2)).fit(rate)
print(result.summary(), end="\n\n")
print(result.lr_test(short), end="\n\n")
print(result.forecast(8, quantiles=[0.05, 0.95], rng=0))
