"""A model's kernels on one sample."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from gascompile.errors import DataError
from gascompile.language.symbols import kind_of
from gascompile.shaped.fitting.layout import Arrays
from gascompile.shaped.fitting.panel import Panel
from gascompile.shaped.formulas.numeric import Numbers
from gascompile.shaped.kernels import ArrayKernels
from gascompile.shaped.signature import Signature

TAPE_BYTES = 2**28  # past this, a gradient keeps checkpoints, and filters each stretch again
MOST_DENSE = 200  # elements of states whose information is formed as a matrix


class Filter:
    """The first rows only serve as lags, so its outputs start at `skipped`. `following` has the
    regressors of the row after the sample, which the last state takes in."""

    def __init__(
        self, kernels: ArrayKernels, constants: Arrays, panel: Panel, following: Any = None
    ) -> None:
        self.kernels, self.constants, self.panel = kernels, constants, panel
        self.signature = signature = kernels.signature
        self.skipped = k = signature.conditioning_rows
        if len(panel) <= k:
            raise DataError(f"The first {k} rows only serve as lags, so give more than {k}.")
        self.rows = len(panel) - k
        self.mode, seen = self._mode(), panel.seen
        self._require_small_information()
        filled = panel.y if panel.is_complete else {name: _filled(y) for name, y in panel.y.items()}
        for s in signature.observations:  # another row's count may exceed this row's trials
            if s.high.free_symbols and s.low.is_number and s.low.is_finite:
                filled[s.name] = np.where(np.isnan(panel.y[s.name]), float(s.low), filled[s.name])
        by_row = filled | panel.x | {"_seen": 1.0 * seen, "_weight": np.ones(len(panel))}
        if self.mode == "missing":
            by_row["_mask"] = 1.0 * (~np.isnan(*panel.y.values()) | ~seen[:, None])
        for x, ahead in signature.ahead.items():
            last = (following or panel.x)[x.name][[0 if following else -1]]
            by_row[ahead.name] = np.concatenate([panel.x[x.name][1:], last])
        self.by_row = {name: values[k:] for name, values in by_row.items()}
        self.by_row |= {
            s.name: filled[s.source.name][k - s.steps : -s.steps] for s in signature.lags
        }
        self._tapes: Arrays = {}

    def _mode(self) -> str:
        panel, facts = self.panel, self.kernels.facts
        if panel.is_complete:
            return "whole"
        absent: Any = np.hstack([np.isnan(y).reshape(len(y), -1) for y in panel.y.values()])
        gaps = absent.any(axis=1)
        partly = gaps & ~absent.all(axis=1)
        if not facts["allows_missing_rows"]:
            raise DataError(
                f"Row {panel.label(gaps.argmax())} has a missing value, and this model's update "
                "has no known mean to put in its place: it uses lags, or y itself, or a driver "
                "whose mean is not 0. Drop or fill that row, or centre the driver."
            )
        if partly.any() and not facts["allows_missing_elements"]:
            raise DataError(
                f"Row {panel.label(partly.argmax())} is partly missing, and the law of the rest is "
                "not known for this density. Make the whole row NaN, or fill it in."
            )
        return "missing" if partly.any() else "whole"

    def _require_small_information(self) -> None:
        lengths = self.panel.axes.lengths
        for terms in self.kernels.facts["dense_information"]:
            if unknown := [n for _, sizes in terms for n in sizes if n not in lengths]:
                raise DataError(
                    f"Nothing gives the size {unknown[0]}. Compile with "
                    f"constants={{'{unknown[0]}': ...}}, or give an array of that size."
                )
            count = sum(c * int(np.prod([lengths[n] for n in sizes])) for c, sizes in terms)
            if count > MOST_DENSE:
                raise DataError(
                    f"This scaling forms and inverts the information of {count:,} elements in "
                    f"every row, and the limit is {MOST_DENSE}. Use scaling='unit', a formula or a "
                    "driver."
                )

    def on(self, rows: Any) -> Filter:
        """Some of its rows, by the same kernels."""
        part = Filter(self.kernels, self.constants, self.panel.rows(rows))
        if part.mode != self.mode:
            part.mode, part.by_row["_mask"] = (
                self.mode,
                np.ones_like(self.by_row["_mask"][: part.rows]),
            )
        return part

    def thinned(self, most: int) -> Filter:
        """Evenly spaced rows, for a model whose states are held."""
        part, step = copy(self), -(-self.rows // most)
        part.by_row = {name: values[::step].copy() for name, values in self.by_row.items()}
        part.rows = len(part.by_row["_seen"])
        return part

    def numbers(self, values: Mapping[str, Any]) -> Numbers:
        """For formulas in these, the constants and the sizes. A covariate stands for its mean."""
        known = {**self.panel.axes.lengths, **self.constants, **self.means, **values}
        return numbers_of(self.signature, known)

    @property
    def nobs(self) -> int:
        return int(self.by_row["_seen"].sum())

    @cached_property
    def means(self) -> Arrays:
        """Of the covariates."""
        return {name: x.mean(axis=0) for name, x in self.panel.x.items()}

    def _given(self, values: Mapping[str, Any], rows: slice) -> dict[str, Any]:
        by_row = {name: column[rows] for name, column in self.by_row.items()}
        fixed = {
            name: v if np.ndim(v) else float(v) for name, v in {**self.constants, **values}.items()
        }
        return self.panel.axes.lengths | by_row | fixed | {"_rows": len(by_row["_seen"])}

    def run(self, values: Arrays, first: Arrays, *names: str, rows: slice = slice(None)) -> Arrays:
        """The named quantities of each row, and each state after the last."""
        states = {name: np.array(state, ndmin=1) for name, state in first.items()}
        found = self.kernels.run(("filter", self.mode, *names), self._given(values, rows) | states)
        return found | {name: state.reshape(first[name].shape) for name, state in states.items()}

    def at_means(self, values: Arrays, *request: str) -> Arrays:
        """A kernel on one row, in which each covariate has its mean."""
        row = {name: mean[None] for name, mean in self.means.items()}
        return self.kernels.run(request, self._given(values, slice(1)) | row)

    def static(self, values: Arrays, *names: str) -> Arrays:
        """With each state held at its entry in `values`."""
        given = self._given(values, slice(None))
        return self.kernels.run(("filter", f"{self.mode} static", *names), given)

    def static_gradient(self, values: Arrays, weights: Any = None) -> tuple[np.ndarray, Arrays]:
        given = self._given(values | ({} if weights is None else {"_weight": weights}), slice(None))
        return _parted(self.kernels.run(("gradient", f"{self.mode} static"), given))

    def gradient(
        self, values: Arrays, first: Arrays, weights: Any = None, held: str = ""
    ) -> tuple[np.ndarray, Arrays]:
        """Each row's term, and the derivatives of their weighted sum in the parameters and, under
        the states' names, in the first states."""
        states = [f for f in self.signature.states if not self.signature.is_indexed(f)]
        step = max(1, TAPE_BYTES // (8 + 8 * sum(first[f.name].size for f in states)))
        step = self.rows if self.signature.labels else max(step, int(self.rows**0.5))
        stretches = [slice(*pair) for pair in pairwise([*range(0, self.rows, step), self.rows])]
        checkpoints, terms, sums = [first], np.empty(self.rows), dict[str, np.ndarray]()
        tapes = vars(self).pop("_tapes", {})  # in one step, so that no two threads share them
        for rows in stretches[:-1]:
            checkpoints.append(self.run(values, checkpoints[-1], rows=rows))
        for rows, start in reversed(list(zip(stretches, checkpoints, strict=True))):
            given = self._given(values, rows) | {
                name: np.array(start[name], ndmin=1) for name in first
            }
            given |= {} if weights is None else {"_weight": weights[rows]}
            tapes = {k: tape for k, tape in tapes.items() if len(tape) >= given["_rows"]}
            given |= sums | {"_terms": terms[rows]} | tapes
            found = self.kernels.run(("gradient", self.mode, held), given)
            tapes = {name: x for name, x in found.items() if name.startswith("_tape")}
            sums = {name: x for name, x in found.items() if name.startswith("_d_")}
        self._tapes = tapes
        return _parted(sums | {"_terms": terms})

    def release(self) -> None:
        """Frees the tapes, which are kept from one gradient to the next."""
        self._tapes = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tapes": {}}

    def failure(self, values: Arrays, first: Arrays, terms: np.ndarray) -> DataError:
        """For terms that are not all finite."""
        row = int(np.argmin(np.isfinite(terms)))
        states, cause = self.run(values, first, "term", rows=slice(row)), ""
        for s in (*self.signature.parameters, *self.signature.states):
            value = (states if s.role == "state" else values)[s.name]
            is_omega = any(s == c.omega for c in self.signature.coefficients.values())
            if not np.isfinite(value).all():
                cause = f"{s} is not finite"
            elif kind_of(s) in ("covariance", "correlation") and not is_omega:
                cause = (
                    f"{s} is not positive definite" if np.linalg.eigvalsh(value)[0] <= 0 else cause
                )
        cause = cause or "a parameter is outside its bounds, or a matrix is not positive definite"
        return DataError(
            f"The model leaves its domain in row {self.panel.label(row + self.skipped)}: {cause}. "
            "Check the parameters and the first state."
        )

    def checked(self, values: Arrays, first: Arrays, *names: str) -> Arrays:
        """As `run`, with "term" too, but raises DataError where the model leaves its domain."""
        found = self.run(values, first, "term", *names)
        if not np.isfinite(found["term"]).all():
            raise self.failure(values, first, found["term"])
        return found


def numbers_of(signature: Signature, values: Mapping[str, Any]) -> Numbers:
    symbols = (*signature.model._symbols, *signature.parameters)
    return Numbers({s: values[s.name] for s in symbols if s.name in values})


def _parted(found: Arrays) -> tuple[np.ndarray, Arrays]:
    return found["_terms"], {name[3:]: x for name, x in found.items() if name.startswith("_d_")}


def _filled(y: np.ndarray) -> np.ndarray:
    """A missing value counts for nothing, but must be one at which the formulas are finite."""
    gaps = np.isnan(y)
    if not gaps.any():
        return y
    typical = np.take_along_axis(y, gaps.argmin(axis=0)[None], 0)
    if np.isnan(typical).all():
        typical = np.ones_like(typical) / 2 + (np.eye(y.shape[1]) if y.ndim == 3 else 0)
    return np.where(gaps, np.where(np.isnan(typical), np.nanmax(typical), typical), y)
