"""Write the daily prices that arch ships, for the commands in the README and docs."""

import pandas as pd
from arch.data import nasdaq, sp500

sp500.load().to_csv("sp500.csv")
closes = {"SP500": sp500.load()["Adj Close"], "NASDAQ": nasdaq.load()["Adj Close"]}
pd.DataFrame(closes).to_csv("indices.csv")
