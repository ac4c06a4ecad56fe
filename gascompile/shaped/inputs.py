"""What users give a model with arrays, checked against its declaration and its constants."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gascompile.data import arguments
from gascompile.data.labels import as_pandas
from gascompile.errors import DataError, DeclarationError
from gascompile.language.symbols import Declared, kind_of, numeric_ends
from gascompile.shaped.fitting.axes import Axes
from gascompile.shaped.fitting.covariates import read_covariates
from gascompile.shaped.fitting.filtering import Filter, numbers_of
from gascompile.shaped.fitting.first_states import FirstStates, by_state, estimated, resting_states
from gascompile.shaped.fitting.layout import Arrays, Layout, as_dict, axes_from
from gascompile.shaped.fitting.likelihood import Dynamic
from gascompile.shaped.fitting.panel import Panel, read_panel
from gascompile.shaped.fitting.plan import require_in_bounds
from gascompile.shaped.fitting.static import sample_states
from gascompile.shaped.kernels import ArrayKernels
from gascompile.shaped.laws.base import SUM_SLACK
from gascompile.shaped.results.ahead import Ahead


class Inputs:
    """A constant may be left out until it is needed, so that a model can be printed without it."""

    def __init__(self, kernels: ArrayKernels, constants: Any) -> None:
        self.kernels, self.signature = kernels, kernels.signature
        if not isinstance(constants, Mapping | None):
            raise DeclarationError("constants must be a dict by name, as in {'W': W}.")
        self.constants = {str(name): _copied(value) for name, value in (constants or {}).items()}
        known = {s.name: s for s in (*self.signature.sizes, *self.signature.constants)}
        self.axes = Axes()
        for name, value in self.constants.items():
            if name not in known:
                raise DeclarationError(
                    f"There is no constant {name}. The model has: {', '.join(known)}."
                )
            if (s := known[name]).role == "size":
                self.axes = self.axes.having(s, arguments.whole(value, name), "constants")
            else:
                self.axes = self.axes.learning(s, value)

    def _constants(self, axes: Axes) -> Arrays:
        for s in (s for s in self.signature.constants if s.name not in self.constants):
            raise DataError(
                f"The constant {s} has no value. Compile with constants={{'{s}': ...}}."
            )
        return {s.name: axes.array(s, self.constants[s.name]) for s in self.signature.constants}

    def _sized(self, axes: Axes, *given: Any) -> Axes:
        """With any size that only these arguments show."""
        if all(n.name in axes.lengths for n in self.signature.sizes):
            return axes
        return axes_from(axes, (*self.signature.parameters, *self.signature.states), *given)

    def filter(self, y: Any, x: Any, *given: Any) -> Filter:
        """The columns of y set the order of the elements, and labelled constants follow it. Labels
        in the `given` parameters count as levels, whether or not these rows name them."""
        axes = replace(self.axes, labels={}) if self.signature.observations[0].shape else self.axes
        for size in {s.levels for s in self.signature.labels}:
            own = [s for s in self.signature.parameters if size in s.shape]
            if len(given) == 1 and size.name in axes_from(axes, own, *given).labels:
                axes = axes_from(axes, own, *given)
        panel = read_panel(self.signature, axes, y, x)
        axes = replace(panel.axes, labels=self.axes.labels | panel.axes.labels)
        panel = replace(panel, axes=self._sized(axes, *given))
        for s in (*self.signature.parameters, *self.signature.states):
            panel.axes.shape(s)  # raises DataError if nothing gives a size
        constants = self._constants(panel.axes)
        self._check_support(panel, panel.axes.lengths | constants | panel.x)
        return Filter(self.kernels, constants, panel)

    def _check_support(self, panel: Panel, known: Mapping[str, Any]) -> None:
        """What of it depends on covariates, on constants or on the other elements."""
        total = self.kernels.facts["total"]
        for y in self.signature.observations:
            values = panel.y[y.name]
            for end, side in ((y.low, -1), (y.high, 1)):
                if end.free_symbols:
                    beyond = side * (values - numbers_of(self.signature, known)(end, y.shape)) > 0
                    for row, *_ in np.argwhere(beyond)[:1]:
                        raise DataError(
                            f"{y} in row {panel.label(row)} is outside its support: it must be "
                            f"{'at most' if side > 0 else 'at least'} {end}. Correct it, or make "
                            "it NaN."
                        )
            if total is not None:
                sums = values.sum(axis=1)
                gaps = np.abs(sums - (known[total] if total in known else float(total)))
                for row in np.flatnonzero(gaps >= SUM_SLACK)[:1]:
                    raise DataError(
                        f"{y} in row {panel.label(row)} adds up to {sums[row]:.8g}, but under this "
                        f"density its sum is {total}. Correct that row, or rescale it."
                    )

    def _layout(self, axes: Axes, params: Any) -> tuple[Layout, list[Declared]]:
        """With the states whose first values are among the parameters."""
        stems = {name.partition("[")[0] for name in as_dict(params) or ()}
        firsts = [f for f in self.signature.states if estimated(f).name in stems]
        return Layout([*self.signature.parameters, *map(estimated, firsts)], axes), firsts

    @staticmethod
    def is_in_bounds(layout: Layout, flat: np.ndarray) -> bool:
        try:
            require_in_bounds(layout, flat)
        except DataError:
            return False
        return True

    def likelihood(
        self,
        filter: Filter,
        params: Any,
        initial: Any,
        checked: bool = False,
        has_data: bool = True,
    ) -> tuple[Dynamic, np.ndarray]:
        layout, firsts = self._layout(filter.panel.axes, params)
        flat, signature = layout.require_all(layout.read(params, "params")[0]), self.signature
        if checked:
            require_in_bounds(layout, flat)
        values = layout.arrays(flat)
        asked = {f.name: "estimate" for f in firsts} | by_state(signature, initial)
        first = FirstStates.read(self.kernels, layout.axes, asked, resting_states(filter, values))
        for f in (f for f in first.having("estimate", signature) if f not in firsts):
            raise DataError(f"initial='estimate' needs {estimated(f)} in params.")
        if sampled := first.having("sample", signature):
            if not has_data:
                raise DataError(
                    f"Without data, {sampled[0]} needs a long-run mean or a first value. Give "
                    "initial."
                )
            found = sample_states(filter, values)
            first = replace(first, given=first.given | {f.name: found[f.name] for f in sampled})
        return Dynamic(filter, layout, first), flat

    def start(self, params: Any, rows: int, x: Any, initial: Any) -> tuple[Ahead, pd.Index]:
        """Of a simulation. Lags start at a plain value of the support."""
        signature, x = self.signature, as_pandas(x)
        arguments.require_memory(8.0 * rows, "The simulation", "Ask for fewer rows.")
        axes = self._sized(self.axes, params, by_state(signature, initial))
        columns, axes, _ = read_covariates(signature, axes, x, None, rows)
        plain = {y.name: _plain(y, axes) for y in signature.observations}
        # Only the covariates of this sample are read, for the first state.
        skipped = signature.conditioning_rows
        padded = {name: np.concatenate([v[:1]] * skipped + [v]) for name, v in columns.items()}
        y = {name: np.broadcast_to(v, (rows + skipped, *v.shape)) for name, v in plain.items()}
        filter = Filter(self.kernels, self._constants(axes), Panel(y, padded, None, axes))
        likelihood, flat = self.likelihood(filter, params, initial, True, has_data=False)
        values = likelihood.layout.arrays(flat)
        values |= filter.constants | likelihood.first.at(filter, values)
        values |= {s.name: plain[s.source.name] for s in signature.all_lags}
        index = x.index if hasattr(x, "iloc") and len(x) == rows else pd.RangeIndex(rows)
        return Ahead(self.kernels, axes, values, columns), index

    def point(self, f: Any, params: Any, x: Any, y: Any = None) -> tuple[Ahead, Arrays]:
        """The model at one state, and one row of the observations if that is given."""
        signature, static = self.signature, self.kernels.facts["static"]
        states, ys, row = by_state(signature, f), signature.observations, {}
        if y is None and self.kernels.facts["is_given_its_sum"]:
            raise DataError(
                f"This is the law of {ys[0]} given its sum, which is not known here. Declare the "
                "number of trials as a covariate."
            )
        if y is not None:
            named = as_dict(y) or {}
            is_named = set(named) == set(map(str, ys))
            row = (
                named
                if is_named
                else dict(zip(map(str, ys), y if len(ys) > 1 else [y], strict=False))
            )
        axes = axes_from(
            self.axes, (*ys, *signature.parameters, *signature.states), row, params, states
        )
        x = dict(as_dict({} if x is None else x) or {})
        lags = {s.name: x.pop(s.name, None) for s in signature.lags}
        columns, axes, _ = read_covariates(signature, axes, x or None, None, 1)
        layout, _ = self._layout(axes, params)
        flat, _ = layout.read(params, "params")
        spare = layout.places(*(name for name in layout.symbols if name not in static))
        flat[spare] = 0.0
        require_in_bounds(layout, np.where(np.isin(np.arange(len(flat)), spare), np.nan, flat))
        values = self._constants(axes) | layout.arrays(layout.require_all(flat))
        given, needed = (
            states | lags | row,
            (*signature.states, *signature.lags, *(ys if y is not None else ())),
        )
        for s in (s for s in needed if given.get(s.name) is None):
            raise DataError(
                f"No value is given for {s}. Give one in "
                f"{'x' if s.role == 'lag' else 'a dict by name'}."
            )
        values |= {s.name: axes.array(s, given[s.name]) for s in needed}
        return Ahead(self.kernels, axes, values, columns), {
            name: values[name][None] for name in row
        }


def _copied(value: Any) -> Any:
    value = as_pandas(value)
    return value.copy() if hasattr(value, "copy") else value


def _plain(y: Declared, axes: Axes) -> np.ndarray:
    shape = axes.shape(y)
    if kind_of(y) in ("covariance", "correlation"):
        return np.eye(shape[0])
    value = arguments.inside(*numeric_ends(y))
    return np.full(shape, np.floor(value) if y.discrete else value)
