"""Prices as log returns in percent."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from gascompile.data.labels import row_label
from gascompile.errors import DataError
from gascompile.io.reading.names import listed


def log_returns(
    prices: pd.DataFrame, place: Callable[[int, int], str]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each column's returns between its own prices, the rows that have any, and notes.

    `place` names the place in the file of a row and column.
    """
    values = prices.to_numpy()
    seen = ~np.isnan(values)
    names = [" ".join(name) if isinstance(name, tuple) else name for name in prices.columns]
    if len(faults := np.argwhere(seen & ~((values > 0) & np.isfinite(values)))):
        row, column = faults[0]
        dated = isinstance(prices.index, pd.DatetimeIndex)
        where = place(row, column)
        where = f"on {row_label(prices.index, row)} ({where})" if dated else f"in {where}"
        raise DataError(
            f"{names[column]} is {values[row, column]:g} {where}, and only positive prices have "
            "log returns. Leave that row out, or drop --prices."
        )
    returns, priced = np.full(values.shape, np.nan), np.cumsum(seen.any(axis=1))
    short, spanning = [], []
    for j, name in enumerate(names):
        rows = np.flatnonzero(seen[:, j])
        returns[rows[1:], j] = 100 * np.diff(np.log(values[rows, j]))
        if len(rows) < 2:
            short.append(name)
        elif (np.diff(priced[rows]) > 1).any():
            spanning.append(name)
    if len(short) == len(names):
        raise DataError("it has fewer than two prices, so there are no observations.")
    notes = [f"There are no returns for {listed(short)}, with fewer than two prices."] * bool(short)
    if spanning:
        notes.append(
            f"Prices of {listed(spanning)} are missing on rows where other columns have one, so "
            "the return after each gap spans more time than the others in its row."
        )
    kept = np.flatnonzero(~np.isnan(returns).all(axis=1))
    return returns[kept], kept, notes
