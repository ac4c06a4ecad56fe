"""Arrays by row as tables with a column for each element."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gascompile.language.symbols import Declared
from gascompile.notes import with_notes
from gascompile.shaped.fitting.axes import Axes
from gascompile.shaped.fitting.filtering import Filter
from gascompile.shaped.fitting.layout import Arrays, Layout
from gascompile.shaped.results.ahead import Ahead
from gascompile.shaped.signature import Signature

MOST_CELLS = 3e7  # of one state or moving parameter in a table


class Table(pd.DataFrame):
    """A DataFrame with columns such as h[IBM], in which `table["h"]` gives those of h, by label."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.columns:
            if own := [name for name in self.columns if str(name).startswith(f"{key}[")]:
                return super().__getitem__(own).rename(columns=lambda name: name[len(key) + 1 : -1])
        return super().__getitem__(key)


class Columns(NamedTuple):
    """The elements of the observations, as the series of a forecast or a backtest."""

    observations: tuple[str, ...]
    discrete: tuple[bool, ...]


class Elements:
    """Those of some symbols, side by side. A symmetric matrix is listed once."""

    def __init__(self, symbols: Iterable[Declared], axes: Axes) -> None:
        self.layout = Layout(symbols, axes)
        self.symbols, self.names = tuple(self.layout.symbols.values()), self.layout.names

    def joined(self, arrays: Mapping[str, np.ndarray], prefix: str = "") -> np.ndarray:
        """From arrays with any leading axes, each under its prefix and its symbol's name."""
        parts = []
        for s in self.symbols:
            array, cells = arrays[prefix + s.name], self.layout.cells[s.name]
            flat = array.reshape(*array.shape[: array.ndim - len(s.shape)], -1)
            parts.append(flat if flat.shape[-1] == len(cells) else flat[..., cells])
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def asked(self, kind: str) -> list[str]:
        return [f"{kind}.{s}" for s in self.symbols]

    @property
    def columns(self) -> Columns:
        """A lone array's elements go by their labels."""
        names, (first, *others) = self.names, self.symbols
        if first.shape and not others:
            names = tuple(name[len(first.name) + 1 : -1] for name in names)
        flags = self.layout.spread({s.name: s.discrete for s in self.symbols}, False)
        return Columns(names, tuple(map(bool, flags)))


def path_table(
    signature: Signature,
    axes: Axes,
    index: pd.Index,
    run: Callable[..., Arrays],
    leading: Iterable[Declared] = (),
) -> Table:
    """The states and the moving parameters, after the `leading` symbols. `run` gives quantities by
    row. Any that would be too large is left out, with a note."""
    symbols = (*signature.states, *signature.model.links)
    kept = [s for s in symbols if len(index) * np.prod(axes.shape(s), dtype=float) <= MOST_CELLS]
    elements = Elements([*leading, *kept], axes)
    values = np.empty((len(index), 0))
    if elements.symbols:
        values = elements.joined(run(*elements.asked("value")), "value.")
    notes = [
        f"{s} is too large for this table. Use array({s.name!r})." for s in symbols if s not in kept
    ]
    return with_notes(Table(values, index, list(elements.names), copy=False), notes)


def paths_of(filter: Filter, values: Arrays, first: Arrays, *names: str) -> Arrays:
    """Quantities for every row. One that only serves as a lag has the first state, or else NaN."""
    found = filter.checked(values, first, *names)
    for name in names if filter.skipped else ():
        shape, owner = found[name].shape[1:], name.removeprefix("value.")
        before = np.broadcast_to(first.get(owner, np.nan), (filter.skipped, *shape))
        found[name] = np.concatenate([before, found[name]])
    return found


def filtered_table(filter: Filter, values: Arrays, first: Arrays) -> Table:
    run, panel = partial(paths_of, filter, values, first), filter.panel
    table = path_table(filter.signature, panel.axes, panel.times, run)
    table["loglik"] = np.append(np.zeros(filter.skipped), run()["term"])
    return table


def simulated_table(ahead: Ahead, index: pd.Index, rng: np.random.Generator) -> Table:
    signature = ahead.kernels.signature

    def run(*names: str) -> Arrays:
        return {name: rows[0] for name, rows in ahead.drawn(len(index), 1, rng, *names).items()}

    return path_table(signature, ahead.axes, index, run, signature.observations)
