"""A model from a given state on: the exact law of its next row, and paths drawn from there."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gascompile.errors import DataError
from gascompile.shaped.fitting.axes import Axes
from gascompile.shaped.fitting.layout import Arrays
from gascompile.shaped.kernels import ArrayKernels


@dataclass(frozen=True)
class Ahead:
    kernels: ArrayKernels
    axes: Axes
    values: Arrays  # the constants, the parameters, the states, the lags and any weights
    x: Arrays  # the covariates, by row

    def _given(self, by_row: Mapping[str, Any], rows: int) -> dict[str, Any]:
        fixed = {name: v if np.ndim(v) else float(v) for name, v in self.values.items()}
        return self.axes.lengths | fixed | {"_rows": rows, "_seen": np.ones(rows)} | dict(by_row)

    def exact(self, *names: str, **by_row: np.ndarray) -> Arrays:
        """Quantities of the next row, once for each row of the further inputs."""
        rows = max(map(len, by_row.values()), default=1)
        held = {s.name: self.values[s.name] for s in self.kernels.signature.lags}
        held |= {name: x[0] for name, x in self.x.items()}
        repeated = {name: np.repeat(np.asarray(v)[None], rows, axis=0) for name, v in held.items()}
        given = self._given(
            repeated | {k: np.ascontiguousarray(v) for k, v in by_row.items()}, rows
        )
        return self.kernels.run(("filter", "whole static", *names), given)

    def drawn(self, rows: int, paths: int, rng: np.random.Generator, *names: str) -> Arrays:
        """Quantities by path and row; by row alone for a name that starts with "sum."."""
        following = {
            s.name: np.concatenate([self.x[x.name][1:rows], self.x[x.name][rows - 1 : rows]])
            for x, s in self.kernels.signature.ahead.items()
        }
        given = self._given(self.x | following, rows) | {"_paths": paths, "rng": rng}
        found = self.kernels.run(("simulate", "whole", *names), given)
        for name in (
            name for name in names if name.startswith("value.") or name.endswith(".value")
        ):
            if not np.isfinite(found[name].sum()):
                step = np.isfinite(found[name]).reshape(paths, rows, -1).all(axis=(0, 2)).argmin()
                raise DataError(
                    f"The simulation leaves the model's domain in row {step + 1}: a parameter is "
                    "outside its bounds, or a matrix is not positive definite. Check the "
                    "parameters and the first state, or use a link that keeps the domain."
                )
        return found
