"""A derivation's formulas run by numpy, which spares a test the time to compile them."""

import numpy as np

from gascompile.shaped.formulas.numeric import Numbers
from gascompile.shaped.signature import SEEN


def numbers(derived, values, rng=None, count=1):
    """From values by name. The sizes are read off the arrays."""
    signature, known = derived.signature, {SEEN: np.full(count, values.get("_seen", 1.0))}
    symbols = (*derived.model._symbols, *signature.parameters, *signature.ahead.values())
    for s in (s for s in (*symbols, signature.mask) if s.name in values):
        known[s] = np.asarray(values[s.name], dtype=float)
        lengths = known[s].shape[known[s].ndim - len(s.shape) :]
        known |= {n: length for n, length in zip(s.shape, lengths, strict=True) if n.is_Symbol}
    return Numbers(known, rng)


def filtered(derived, values, y, x=None):
    """Each row's term, and each state's path. `values` has the first states too."""
    signature, values, x = derived.signature, dict(values), x or {}
    is_partly = np.isnan(y).any() and y.ndim == 2 and y.shape[1] > 1
    row, terms, path = derived.row(signature.mask if is_partly else None), np.zeros(len(y)), []
    for t in range(len(y)):
        path.append({f.name: values[f.name] for f in derived.states})
        if t >= signature.conditioning_rows:
            seen = ~np.isnan(y[t])
            now = {name: column[t] for name, column in x.items()}
            now |= {s.name: x[z.name][min(t + 1, len(y) - 1)] for z, s in signature.ahead.items()}
            now |= {s.name: y[t - s.steps] for s in signature.lags}
            now |= {"y": np.where(seen, y[t], 1.0), "_seen": 1.0 * seen.any()}
            at = numbers(derived, values | now | {"_mask": seen | ~seen.any()})
            terms[t] = at(SEEN * row.logpdf + derived.fault)[0]
            values |= {f.name: at(update, f.shape)[0] for f, update in row.updates.items()}
    return terms, {name: np.array([states[name] for states in path]) for name in path[0]}
