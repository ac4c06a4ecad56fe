"""How often the 95% intervals of a fitted loss cover: python -m benchmarks.loss_coverage."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gascompile
from tests.losses.by_hand import TRUTHS, simulated

_SERIES = 200
_CASES = [
    *((name, "its own", rows) for rows in (2500, 500) for name in TRUTHS),
    *((name, "stochastic volatility", 2500) for name in TRUTHS),
]


def _stochastic_volatility(rows: int, seed: int) -> np.ndarray:
    noise, shocks = np.random.default_rng(seed).standard_normal((2, rows))
    return np.exp(lfilter([0, 0.1], [1, -0.98], shocks)) * noise


def coverage(name: str, data: str, rows: int) -> pd.Series:
    """By parameter. A missing standard error is a miss. A wrong model's target is its median."""
    model, is_right = gascompile.compile(name), data == "its own"
    fits = [
        model.fit(simulated(name, rows, seed) if is_right else _stochastic_volatility(rows, seed))
        for seed in range(_SERIES)
    ]
    estimates = pd.DataFrame([fit.params for fit in fits])
    target = pd.Series(TRUTHS[name][1]) if is_right else estimates.median()
    errors = np.array([fit.std_err for fit in fits])
    return ((estimates - target)[estimates.columns].abs() < 1.96 * errors).mean()


if __name__ == "__main__":
    for name, data, rows in _CASES:
        shares = coverage(name, data, rows)
        print(f"| `{name}` | {data} | {rows:,} | {shares.min():.0%} to {shares.max():.0%} |")
