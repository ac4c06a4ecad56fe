"""Write sp500.csv, the daily prices that arch ships, for the commands in the README and docs."""

from arch.data import sp500

sp500.load().to_csv("sp500.csv")
