"""Exact transitions and stationary laws, recognised from the drift and the variance in numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, linalg, stats

from gascompile.continuous.families import BY_POWER
from gascompile.errors import LimitError

# Takes states by rows, and gives their drift and their covariance; NaN outside the domain.
Coefficients = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class LinearSDE:
    """df = (omega - theta f) dt + noise, with the covariance `noise` times f^power."""

    omega: np.ndarray
    theta: np.ndarray
    noise: np.ndarray
    power: int

    def stepper(self, dt: float, rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
        """A function that takes one exact step from each row of the states."""
        if self.power != 0:
            return lambda f: self.transition(f, dt).rvs(f.shape, random_state=rng)
        shift, decay, covariance = self._gaussian(dt)
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(np.maximum(values, 0))
        return lambda f: shift + f @ decay.T + rng.standard_normal(f.shape) @ root.T

    def _gaussian(self, t: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean is shift + decay f. Moments follow a linear equation, so one exponential gives
        both."""
        k, eye = len(self.omega), np.eye(len(self.omega))

        def solved(rate: np.ndarray, source: np.ndarray) -> np.ndarray:
            return linalg.expm(
                t * np.block([[-rate, source[:, None]], [np.zeros((1, len(source) + 1))]])
            )[:-1]

        mean = solved(self.theta, self.omega)
        spread = solved(np.kron(self.theta, eye) + np.kron(eye, self.theta), self.noise.ravel())
        return mean[:, -1], mean[:, :-1], spread[:, -1].reshape(k, k)

    def transition(self, f: np.ndarray, t: float) -> Any:
        if self.power == 0:
            shift, decay, covariance = self._gaussian(t)
            if len(shift) > 1:
                return stats.multivariate_normal(shift + decay @ f, covariance, allow_singular=True)
            return stats.norm(shift[0] + decay[0, 0] * f[0], np.sqrt(covariance[0, 0]))
        omega, theta, noise = self.omega[0], self.theta[0, 0], self.noise[0, 0]
        start = f if f.ndim > 1 else f[0]
        if self.power == 1 and omega > 0:
            unit = noise / 4 * (-np.expm1(-theta * t) / theta if theta else t)
            return stats.ncx2(4 * omega / noise, start * np.exp(-theta * t) / unit, scale=unit)
        if self.power == 2 and omega == 0:
            return stats.lognorm(np.sqrt(noise * t), scale=start * np.exp(-(theta + noise / 2) * t))
        raise no_exact_law()

    def stationary(self) -> Any:
        family, noise, is_normal = BY_POWER[self.power], self.noise[0, 0], self.power == 0
        with np.errstate(all="ignore"):
            first, second = family.parameters(self.omega[0], self.theta[0, 0], noise)
        if not (noise > 0 and 0 < second < np.inf and (is_normal or first > 0)):
            raise LimitError(
                "The state has no stationary law at these parameters: it needs noise, and "
                f"{family.needs}."
            )
        scale = np.sqrt(second) if is_normal else second
        return getattr(stats, family.scipy_name)(first, scale=scale)


def no_exact_law() -> LimitError:
    return LimitError(
        "This diffusion has no exact transition: those known are the Ornstein-Uhlenbeck, the "
        "square-root and the geometric ones. Simulate it by Euler-Maruyama."
    )


def linear_form(coefficients: Coefficients, around: np.ndarray) -> LinearSDE | None:
    k = len(around)
    spread = np.random.default_rng(0).uniform(-1, 1, (4 * k + 12, k))
    states = np.where(around == 0, spread, around * np.exp(1.5 * spread))
    if k > 1 or np.isfinite(coefficients(-states)[0]).all():
        states = np.vstack([states, -states, states + spread])
    drift, covariance = coefficients(states)
    usable = np.isfinite(drift).all(axis=1) & np.isfinite(covariance).all(axis=(1, 2))
    if usable.sum() < 2 * k + 4:
        return None
    states, drift, covariance = states[usable], drift[usable], covariance[usable]
    sizes = np.append(1.0, np.abs(states).max(axis=0))
    design = np.column_stack([np.ones(len(states)), states]) / sizes
    weights = np.linalg.lstsq(design, drift)[0]
    scale = np.abs(drift).max(axis=0)
    if (np.abs(design @ weights - drift) > 1e-8 * scale).any():
        return None
    weights = np.where(np.abs(weights) < 1e-11 * scale, 0.0, weights) / sizes[:, None]
    for power in (0, 1, 2) if k == 1 else (0,):
        noise = covariance / states[:, :1, None] ** power
        if (np.abs(noise - noise[0]) <= 1e-8 * np.abs(noise).max()).all():
            return LinearSDE(weights[0], -weights[1:].T, noise[0], power)
    return None


class _Tabulated(stats.rv_continuous):
    """A law given by its density and cdf on a fine grid."""

    def __init__(self, table: np.ndarray | None = None, **options: Any) -> None:
        self._table = table
        super().__init__(**options)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "table": self._table}

    def _pdf(self, x: Any) -> Any:
        return np.interp(x, *self._table[[0, 1]])  # type: ignore[index]

    def _cdf(self, x: Any) -> Any:
        return np.interp(x, *self._table[[0, 2]])  # type: ignore[index]

    def _ppf(self, p: Any) -> Any:
        return np.interp(p, *self._table[[2, 0]])  # type: ignore[index]

    def _munp(self, n: int) -> float:
        f, _, cdf = self._table  # type: ignore[misc]
        terms = np.diff(cdf) * ((f[1:] + f[:-1]) / 2) ** n
        return (
            float(terms.sum())
            if np.abs(terms[[0, -1]]).max() < 1e-7 * np.abs(terms).sum()
            else np.inf
        )


def numerical_stationary(coefficients: Coefficients, around: float) -> Any:
    """The speed density exp(integral of 2 drift / variance) / variance, normalised."""

    def at(f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        drift, covariance = coefficients(f[:, None])
        return drift[:, 0], covariance[:, 0, 0]

    drift, variance = at(around + (abs(around) or 1.0) * np.array([0.0, 1e-5]))
    pull = (drift[0] - drift[1]) / (1e-5 * (abs(around) or 1.0))
    width = np.sqrt(variance[0] / (2 * pull)) if pull > 0 else abs(around) or 1.0
    halves = [_half(at, around, side * width) for side in (-1, 1)]
    f, height, mass = (np.concatenate([a[:0:-1], b]) for a, b in zip(*halves, strict=True))
    mass[: len(halves[0][0]) - 1] *= -1
    total = mass[-1] - mass[0]
    return _Tabulated(
        np.array([f, height / total, (mass - mass[0]) / total]), a=f[0], b=f[-1], name="numerical"
    )()


def _half(
    at: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], start: float, width: float
) -> tuple[np.ndarray, ...]:
    """States from `start` outward, the unnormalised density there, and its integral up to them."""

    def valid(f: np.ndarray) -> np.ndarray:
        drift, variance = at(f)
        return np.isfinite(drift) & np.isfinite(variance) & (variance > 0)

    u = np.linspace(0, 25, 40_001)
    distance, jacobian = np.sinh(u), np.cosh(u)
    with np.errstate(all="ignore"):
        if not (inside := valid(start + width * distance)).all():
            near, far = distance[np.argmin(inside) - 1], distance[np.argmin(inside)]
            for _ in range(60):
                middle = (near + far) / 2
                near, far = (
                    (middle, far)
                    if valid(np.array([start + width * middle]))[0]
                    else (near, middle)
                )
            # Steps that start as fine as before, and shrink towards the end of the domain.
            reach = np.arcsinh(near)
            inner, shrink = -reach * np.expm1(-u), reach * np.exp(-u)
            distance, jacobian = np.sinh(inner), np.cosh(inner) * shrink
        f = start + width * distance
        drift, variance = at(f)
        potential = integrate.cumulative_simpson(
            2 * drift / variance * width * jacobian, x=u, initial=0
        )
        height = np.exp(potential) / variance
        weight, escape = height * jacobian * abs(width), -potential + np.log(jacobian)
    last = (
        np.flatnonzero(weight > 1e-14 * np.nanmax(weight[:200]))[-1]
        if np.isfinite(weight[0])
        else 0
    )
    kept = slice(0, last + 2)
    mass = (
        integrate.cumulative_simpson(weight[kept], x=u[kept], initial=0)
        if last > 2
        else np.array([np.nan])
    )
    ends = escape[kept][-min(last, 400) :: max(min(last, 400) - 1, 1)]
    if not weight[kept][-1] < 1e-4 * mass[-1] < np.inf or ends[-1] < ends[0] - 1e-3:
        raise LimitError(
            "The state has no stationary law at these parameters: it drifts away, or it reaches "
            "the edge of its domain. Use a link, such as exp, that keeps it inside."
        )
    return f[kept], height[kept], mass
