"""One step of a score-driven model, by differences and quadrature of its plain log-density.

Nothing here comes from gascompile: formulas are text, which Python evaluates with mpmath or numpy.
"""

from dataclasses import dataclass, field

import mpmath
import numpy as np
from scipy import linalg, special


def _names(lib, where, loggamma):
    def piecewise(*cases):
        *cases, (result, _) = cases
        for value, condition in reversed(cases):
            result = where(condition, value, result)
        return result

    return {
        **{
            name: getattr(lib, name)
            for name in ["exp", "log", "sqrt", "tanh", "sign", "floor", "pi"]
        },
        "loggamma": loggamma,
        "Piecewise": piecewise,
        "Abs": lambda x: x * lib.sign(x.real),
        "Max": lambda a, b: where(a > b, a, b),
        "Min": lambda a, b: where(a < b, a, b),
        "Mod": lambda a, b: a - b * lib.floor(a / b),
        "Heaviside": lambda x: (1 + lib.sign(x)) / 2,
        "Eq": lambda a, b: a == b,
        "KroneckerDelta": lambda a, b: where(a == b, 1, 0),
    }


EXACT = _names(mpmath, lambda condition, a, b: a if condition else b, mpmath.loggamma)
ARRAYS = _names(np, np.where, special.loggamma)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_POWERS = {"inverse": -1.0, "inverse_sqrt": -0.5, "unit": 0.0}


@dataclass
class SlowModel:
    """`law` gives the centre and the spread of y, and `cuts` the values where a driver kinks."""

    logpdf: str
    support: str  # "line", "positive" or "counts"
    law: str
    links: dict
    states: tuple
    scaling: str
    drivers: dict  # in s, the scaled score of that state
    cuts: list = field(default_factory=list)

    def _moving(self, values):
        """The moving parameters, and their slopes in the states by differences in 400 digits."""
        with mpmath.workdps(400):
            exact = {name: mpmath.mpf(value) for name, value in values.items()}
            step = mpmath.mpf(10) ** -60

            def link(text, state=None, shift=0):
                moved = {state: exact[state] + shift} if state else {}
                return eval(text, EXACT, exact | moved)

            slopes = [
                [float((link(x, f, step) - link(x, f, -step)) / (2 * step)) for f in self.states]
                for x in self.links.values()
            ]
            return {name: float(link(x)) for name, x in self.links.items()}, np.array(slopes)

    def _scores(self, y, values, slopes):
        """By the complex step, a difference that loses no digits."""
        moved = [values | {name: values[name] + 1e-30j, "y": y} for name in self.links]
        return np.transpose([eval(self.logpdf, ARRAYS, at).imag / 1e-30 for at in moved]) @ slopes

    def _rule(self, values):
        centre, spread = eval(self.law, ARRAYS, values)
        if self.support == "counts":
            y = np.arange(max(0, np.floor(centre - 40 * spread)), centre + 40 * spread + 60)
            return y, np.exp(eval(self.logpdf, ARRAYS, values | {"y": y}))
        steps = spread * np.concatenate([np.arange(0, 8, 0.5), np.geomspace(8, 1e7, 50)])
        edges = [*(centre + steps), *(centre - steps), *self.cuts]
        if self.support == "positive":
            edges = [x for x in (*edges, *(centre * np.geomspace(1e-30, 1, 80))) if x > 0]
        edges = np.unique(edges)
        half, middle = np.diff(edges)[:, None] / 2, (edges[1:] + edges[:-1])[:, None] / 2
        y = (middle + half * _NODES).ravel()
        return y, (half * _WEIGHTS).ravel() * np.exp(eval(self.logpdf, ARRAYS, values | {"y": y}))

    def _power(self, information):
        if self.scaling.startswith("diagonal"):
            diagonal, power = np.diag(information), _POWERS[self.scaling.removeprefix("diagonal_")]
            return np.diag(np.where(diagonal > 0, diagonal**power, 0))
        if self.scaling == "unit":
            return np.eye(len(information))
        values, vectors = linalg.eigh(information)
        kept = values > 1e-13 * values.max()
        return vectors[:, kept] * values[kept] ** _POWERS[self.scaling] @ vectors[:, kept].T

    def place(self, values):
        """The centre and the spread of y."""
        return eval(self.law, ARRAYS, values | self._moving(values)[0])

    def is_well_posed(self, score, information):
        """Whether doubles can tell the rank: each eigenvalue is clearly 0 or clearly not."""
        values = np.abs(linalg.eigvalsh(information))
        sizes = np.abs([*information[information != 0], *score[score != 0]])
        unclear = (values > 1e-15 * values.max()) & (values < 1e-7 * values.max())
        # A smooth term that underflows looks like 0, and its inverse is beyond any double.
        smooth = any(x in link for link in self.links.values() for x in ("exp(-(", "1 + exp("))
        hidden = smooth and self.scaling != "unit" and not np.diag(information).all()
        return not (unclear.any() or hidden or np.any(sizes < 1e-12))

    def step(self, y, values):
        """The score, the information, each state's driver at y, and its mean."""
        with np.errstate(all="ignore"):
            moving, slopes = self._moving(values)
            values = values | moving
            nodes, weights = self._rule(values)
            ys = np.append(nodes[weights > 0], y)
            weights = weights[weights > 0]
            assert abs(weights.sum() - 1) < 1e-8
            scores = self._scores(ys, values, slopes)
            information = scores[:-1].T * weights @ scores[:-1]
            scaled = scores @ self._power(information)
            given = [values | {"y": ys, "s": column} for column in scaled.T]
            drivers = np.array(
                [
                    eval(self.drivers[f], ARRAYS, at)
                    for f, at in zip(self.states, given, strict=True)
                ]
            )
        return scores[-1], information, drivers[:, -1], drivers[:, :-1] @ weights
