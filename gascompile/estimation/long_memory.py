"""Start values for long memory, whose optimum may lie far from that of short memory."""

from __future__ import annotations

import numpy as np

from gascompile.facts import Facts

# (d, beta): the longer the memory, the less is left for beta to do.
_AIMS = ((0.3, 0.85), (0.5, 0.5), (0.7, 0.0))


def with_long_memory(facts: Facts, given: np.ndarray, params: np.ndarray) -> list[np.ndarray]:
    """Estimates of short memory, with d in place of some of each beta. The long-run state and the
    first effect of a score stay as they are. `given` is NaN where a parameter is free to start."""
    if not facts.update.long_memory:
        return []
    found = []
    for d, beta in _AIMS:
        moved = params.copy()
        for state, place in facts.update.long_memory:
            moved[:, place] = d
            if c := facts.update.recursions[state]:
                is_implicit = state in facts.update.implicit  # then a score enters through beta
                before, after = params[:, c.betas].sum(axis=1), max(beta, 0.3 * is_implicit)
                if np.isnan(given[c.betas]).all():
                    moved[:, c.betas], moved[:, c.betas[0]] = 0.0, after
                    moved[:, c.omega] *= (1 - after) / np.maximum(1 - before, 1e-9)
                    moved[:, c.alphas[0]] *= np.abs(before) / after if is_implicit else 1.0
        found.append(np.where(np.isnan(given), moved, params))
    return found
