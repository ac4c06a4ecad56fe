"""Observations and covariates as users give them, checked and laid out for the kernels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gascompile.errors import DataError
from gascompile.runtime.facts import Facts, Support
from gascompile.runtime.kernels import Kernels


@dataclass(frozen=True)
class Sample:
    y: np.ndarray  # (T, observations)
    x: np.ndarray  # (T + 1, covariates); the last row is NaN, since it is not known yet
    index: Any = None
    conditioning_rows: int = 0
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def counted(self) -> np.ndarray:
        """Whether each row enters the likelihood."""
        seen = self.y[:, 0] == self.y[:, 0]
        if lags := self.conditioning_rows:
            runs = np.convolve(seen, np.ones(lags), "full")[: len(seen)]
            seen[: np.argmax(runs == lags) + 1 if (runs == lags).any() else None] = False
        return seen

    @cached_property
    def nobs(self) -> int:
        return int(np.count_nonzero(self.counted))

    @cached_property
    def means(self) -> np.ndarray:
        """Of the covariates, then of the observations if the model has lags."""
        of_x = self.x[:-1].mean(axis=0) if self.x.size else np.empty(0)
        return np.append(of_x, np.nanmean(self.y, axis=0)) if self.conditioning_rows else of_x

    @property
    def disorder(self) -> str:
        """Words for dates that run backwards; empty if none do."""
        index = self.index
        if not hasattr(index, "year") or index.dropna().is_monotonic_increasing:
            return ""
        return "The dates are not in time order. Sort the rows, oldest first, with sort_index()."

    def rows(self, start: int, stop: int) -> Sample:
        index = None if self.index is None else self.index[start:stop]
        return Sample(self.y[start:stop], self.x[start : stop + 1], index, self.conditioning_rows)

    def label(self, row: int) -> str:
        return row_label(self.index, row)


def row_label(index: Any, row: int) -> str:
    return str(row if index is None else index[row]).removesuffix(" 00:00:00")


def make_sample(
    kernels: Kernels, y: Any, x: Any = None, index: Any = None, all_gaps_allowed: bool = False
) -> Sample:
    facts = kernels.facts
    index = _index_of(y) if index is None else index
    values = as_matrix(y, facts.observations, "y")
    if not len(values):
        raise DataError("There are no observations. Check the data and the column.")
    notes: tuple[str, ...] = ()
    finite = np.isfinite(values).all()
    if not finite and (gaps := np.isnan(values)).any():
        if partly := np.count_nonzero(gaps.any(axis=1) & ~gaps.all(axis=1)):
            values[gaps.any(axis=1)] = np.nan
            notes = (f"{partly} partly missing rows count as missing.",)
        if not all_gaps_allowed and np.isnan(values[:, 0]).all():
            raise DataError("There are no observations: every row is missing. Check the column.")
        if not facts.allows_gaps:
            raise DataError(
                f"Row {row_label(index, int(np.argmax(gaps.any(axis=1))))} is missing, and this "
                "model's update has no mean to bridge it with. Drop or fill the missing rows."
            )
    covariates = covariate_rows(facts, x, len(values), index)
    sample = Sample(values, covariates, index, facts.conditioning_rows, notes)
    if not (finite and all(map(is_real_line, facts.supports))):
        require_support(kernels, sample)
    return sample


def is_real_line(support: Support) -> bool:
    return support.constant and not support.discrete and -support.low == support.high == np.inf


def _index_of(values: Any) -> Any:
    if isinstance(values, dict):
        return next((i for i in map(_index_of, values.values()) if i is not None), None)
    return values.index if hasattr(values, "iloc") else None


def as_matrix(values: Any, names: Sequence[str], what: str) -> np.ndarray:
    """A fresh float array with a column for each name: by name, else by position."""
    is_table = isinstance(values, dict) or hasattr(type(values), "columns")
    labels = list(values) if is_table else []
    matched = [name for name in names if name in labels]
    if matched and len(matched) < len(names):
        missing = ", ".join(name for name in names if name not in labels)
        raise DataError(f"{what} has no column {missing}. It needs: {', '.join(names)}.")
    if repeated := [name for name in matched if labels.count(name) > 1]:
        raise DataError(f"{what} has two columns named {repeated[0]}; keep one.")
    if matched or isinstance(values, dict):
        columns = [as_floats(values[key], f"{what}[{key!r}]") for key in matched or labels]
        if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
            raise DataError(f"The columns of {what} must be series of one length.")
        matrix = np.column_stack(columns)
    else:
        matrix = as_floats(values, what)
    if matrix.ndim == 1 and (len(names) == 1 or not matrix.size):
        return matrix.reshape(-1, len(names))
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        found = f"the columns {', '.join(map(str, labels))}" if labels else f"shape {matrix.shape}"
        raise DataError(
            f"{what} has {found}, but needs one column for each of: {', '.join(names)}."
        )
    return matrix


def as_floats(values: Any, what: str, copy: bool = True) -> np.ndarray:
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        plain = np.asarray(values.to_numpy() if hasattr(values, "iloc") else values)
        if plain.dtype.kind == "O" and hasattr(values, "to_numpy"):
            plain = values.to_numpy(dtype=object, na_value=np.nan)
        if plain.dtype.kind not in "cmMSU":
            return np.array(plain, dtype=np.float64, order="C", copy=copy or None)
    except (TypeError, ValueError):
        pass
    raise DataError(
        f"{what} holds something other than real numbers. Convert it, or drop that column."
    )


def covariate_rows(facts: Facts, x: Any, rows: int, index: Any = None) -> np.ndarray:
    """x with a further row of NaN, or the model's complaint about it."""
    names = facts.covariates
    if not names:
        if x is not None:
            raise DataError(
                "x was given, but the model has no covariates. Leave it out, or add regressors=."
            )
        return np.empty((rows + 1, 0))
    if x is None:
        raise DataError(f"The model needs x, with the columns: {', '.join(names)}.")
    if isinstance(x, dict) and all(np.ndim(value) == 0 for value in x.values()):
        x = {name: np.full(rows, value) for name, value in x.items()}
    matrix, own = as_matrix(x, names, "x"), _index_of(x)
    if index is not None and own is not None and not own.equals(index):
        raise DataError(
            f"x ({', '.join(names)}) is not indexed like y. Align them, as with x.reindex(y.index)."
        )
    if len(matrix) != rows:
        raise DataError(f"x ({', '.join(names)}) has {len(matrix)} rows; it needs {rows}.")
    if not (finite := np.isfinite(matrix)).all():
        row, column = np.argwhere(~finite)[0]
        raise DataError(
            f"The covariate {names[column]} is {matrix[row, column]} in row "
            f"{row_label(own if index is None else index, row)}. Fill it, or drop the row."
        )
    return np.vstack([matrix, np.full((1, len(names)), np.nan)])


def outside_support(values: np.ndarray, support: Support) -> np.ndarray:
    below = values < support.low if support.closed[0] else values <= support.low
    above = values > support.high if support.closed[1] else values >= support.high
    return below | above | (values > np.floor(values)) if support.discrete else below | above


def require_support(kernels: Kernels, sample: Sample) -> None:
    facts, first = kernels.facts, -1
    if all(support.constant for support in facts.supports):
        faults = [outside_support(sample.y[:, i], s) for i, s in enumerate(facts.supports)]
        if any(fault.any() for fault in faults):
            first = int(np.argmax(np.column_stack(faults)))
    else:
        first = kernels.module("_inputs")._first_outside(sample.y, sample.x)
    if first >= 0:
        row, column = divmod(first, len(facts.observations))
        raise DataError(
            f"{facts.observations[column]} is {sample.y[row, column]:.10g} in row "
            f"{sample.label(row)}, "
            f"outside its support, {facts.supports[column].text}. Correct the row, or choose a "
            "density that allows it."
        )
