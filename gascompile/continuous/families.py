"""The stationary laws of df = (omega - theta f) dt + sqrt(c f^power) dW, for powers 0, 1 and 2."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple


class Family(NamedTuple):
    name: str
    scipy_name: str
    needs: str  # in words, what makes its parameters positive
    # From omega, theta and c, as numbers or as symbols: the mean and the variance of a normal
    # law, and else the shape and the scale.
    parameters: Callable[[Any, Any, Any], tuple[Any, Any]]


BY_POWER = (
    Family("Normal", "norm", "theta > 0", lambda omega, theta, c: (omega / theta, c / (2 * theta))),
    Family(
        "Gamma",
        "gamma",
        "omega > 0 and theta > 0",
        lambda omega, theta, c: (2 * omega / c, c / (2 * theta)),
    ),
    Family(
        "InverseGamma",
        "invgamma",
        "omega > 0 and 2 theta + kappa^2 > 0",
        lambda omega, theta, c: (1 + 2 * theta / c, 2 * omega / c),
    ),
)
