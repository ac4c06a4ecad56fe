"""The latest vector states, as a ranking."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gascompile.data import arguments
from gascompile.errors import DataError
from gascompile.shaped.fitting.fit import Fit


def ratings_table(fit: Fit, state: str | None = None) -> pd.DataFrame:
    signature = fit.filter.signature
    vectors = {f.name: f for f in signature.states if len(f.shape) == 1}
    if not vectors:
        raise DataError("The model has no vector state to rank. Use filtered.")
    arguments.known_names(
        [name := str(state or next(iter(vectors)))], list(vectors), "vector state"
    )
    (size,) = vectors[name].shape
    own = {name: fit.last[name] for name, f in vectors.items() if f.shape == (size,)}
    table = pd.DataFrame(own, pd.Index(fit.layout.axes.names(size), name=str(size)))
    strength = table[name] if state else table.sum(axis=1)
    table.insert(0, "rank", strength.rank(ascending=False, method="min").astype(int), True)
    if labels := [fit.filter.panel.x[s.name] for s in signature.labels if s.levels == size]:
        table["rows"] = np.bincount(np.concatenate(labels).astype(int), minlength=len(table))
    return table.iloc[np.argsort(-strength.to_numpy(), kind="stable")]
