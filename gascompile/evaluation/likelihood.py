"""One log-likelihood, with as little as possible around the kernel."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gascompile.data.sample import Sample, is_real_line
from gascompile.runtime.kernels import Kernels

_FLOAT = np.dtype(np.float64)
_NO_MEANS = np.empty(0)
_NO_COVARIATES = np.empty((0, 0))


def loglik(kernels: Kernels, sample: Sample, params: np.ndarray, first: np.ndarray) -> float:
    return kernels.kernel("loglik")(sample.y, sample.x, params, first)


class Shortcut:
    """The usual call, one series of floats from the long-run state, without a copy or a check.

    Any fault in the input leaves a value that is not finite, or is 0 for want of rows. Then, and
    for any other kind of call, the answer is None, and the careful path finds the words.
    """

    def __init__(self, kernels: Kernels) -> None:
        facts = kernels.facts
        support, self._kernels, self._names = facts.supports[0], kernels, facts.parameters
        self._shape = len(facts.states), len(facts.parameters)
        self._bounded = not is_real_line(support)
        simple = len(facts.observations) == 1 and not facts.covariates and not facts.layout.past
        self._applies = (
            simple
            and facts.update.has_long_run
            and facts.update.first_rule == "unconditional"
            and facts.update.allows_missing
            and not facts.integers
        )

    def __call__(self, y: Any, params: Any) -> float | None:
        y = y if type(y) is np.ndarray else getattr(y, "values", None)
        if not (self._applies and type(y) is np.ndarray and y.dtype == _FLOAT and y.ndim == 1):
            return None
        if (values := self._values(params)) is None or not y.flags.c_contiguous:
            return None
        y, first, kernel = y[:, None], np.empty(self._shape[0]), self._kernels.kernel
        if self._bounded and kernel("first_outside")(y, _NO_COVARIATES) >= 0:
            return None
        kernel("long_run")(values, _NO_MEANS, first, np.empty(self._shape))
        value = kernel("loglik")(y, _NO_COVARIATES, values, first)
        return value if value and math.isfinite(sum(first.tolist(), value)) else None

    def _values(self, params: Any) -> np.ndarray | None:
        try:
            if type(params) is dict:
                listed = [params[name] for name in self._names]
            elif tuple(params.index.tolist()) == self._names:
                listed = params.tolist()
            else:
                return None
            total = sum(listed, 0.0)
        except (KeyError, AttributeError, TypeError, ValueError, OverflowError):
            return None
        usable = isinstance(total, float) and math.isfinite(total) and len(params) == len(listed)
        return np.array(listed, _FLOAT) if usable else None
