"""Simulated paths of a diffusion in arrays."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from gascompile.continuous.paths import Paths
from gascompile.data.arguments import known_names, require_memory
from gascompile.shaped.fitting.layout import Layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN = 3  # elements of each array


@dataclass(frozen=True)
class ArrayPaths(Paths):
    """Simulated paths of a diffusion in arrays, from `ArrayDiffusion.simulate`.

    Attributes
    ----------
    time, x, states, rejected, variables
        As for `Paths`, over the distinct elements. `array` gives them in their shapes.
    """

    _layout: Layout = field(repr=False)

    def _elements(self, name: str) -> np.ndarray:
        places, sums = self._layout.slices[name], self.x.shape[2]
        if places.start < sums:
            return self.x[..., places]
        return self.states[..., places.start - sums : places.stop - sums]

    def array(self, name: str) -> np.ndarray:
        """The paths of the state or the running sum `name`: (paths, points), then its shape."""
        layout = self._layout
        known_names([name], list(layout.symbols), "variable")
        elements, shape = self._elements(name), layout.shapes[name]
        require_memory(2.0 * elements.size, f"The paths of {name}", "Keep fewer points or paths.")
        if not layout.is_symmetric(name):
            return elements.reshape((*elements.shape[:2], *shape)).copy()
        found, (i, j) = np.empty((*elements.shape[:2], *shape)), np.triu_indices(shape[0])
        found[..., i, j] = found[..., j, i] = elements
        return found

    def plot(self) -> Figure:
        """Draw the first six paths, with a panel for each of an array's first three elements."""
        from gascompile.display import plots

        panels = {
            label: self._elements(name)[:6, :, i]
            for name, places in self._layout.slices.items()
            for i, label in enumerate(self.variables[places][:_DRAWN])
        }
        return plots.paths(self.time, panels)
