"""Maximum likelihood for one series."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Estimate:
    """The outcome of a fit, in plain arrays."""

    kernels: Any  # with initial="estimate", those of the model that has the further parameters
    params: np.ndarray  # (P,)
    start: np.ndarray  # (k,), the f[1] used
    initial: str  # "unconditional", "sample", "estimate" or "given"
    loglikelihood: float
    nobs: int
    converged: bool
    notes: tuple[str, ...]
    fixed: Mapping[str, float | str]  # numbers, and ties by name
    free: int  # how many parameters were estimated
    covariances: Mapping[str, np.ndarray]  # robust, hessian, opg; empty where none was asked for
