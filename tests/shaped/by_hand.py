"""A score-driven filter in plain numpy and scipy, which shares nothing with the compiler.

A law gives its log-density, its parameters `theta` and their information. The score and the
Jacobian of the link come from differences.
"""

from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
from scipy import stats

from gascompile.language.symbols import kind_of
from gascompile.shaped.signature import Signature


def slopes(function, x, step=2e-4):
    """Along the last axis, by differences of the fourth order."""

    def change(d):
        return np.asarray(function(x + step * d)) - function(x - step * d)

    return np.stack([8 * change(d) - change(2 * d) for d in np.eye(len(x))], -1) / (12 * step)


def correlation(a):
    return a / np.sqrt(np.outer(np.diag(a), np.diag(a)))


class Elliptical:
    """The normal, or the t with this covariance (Lange, Little and Taylor 1989)."""

    def __init__(self, mean, covariance, nu=None):
        self.mean, self.covariance, self.nu = mean + np.zeros(len(covariance)), covariance, nu
        self.theta = np.append(self.mean, covariance)

    def seen(self, mask):
        return Elliptical(self.mean[mask], self.covariance[np.ix_(mask, mask)], self.nu)

    @property
    def _law(self):
        if self.nu is None:
            return stats.multivariate_normal(self.mean, self.covariance)
        return stats.multivariate_t(self.mean, self.covariance * (1 - 2 / self.nu), self.nu)

    def logpdf(self, y):
        return self._law.logpdf(y)

    def draw(self, rng):
        return np.reshape(self._law.rvs(random_state=rng), -1)

    def information(self):
        n, nu, inverse = len(self.mean), self.nu, np.linalg.inv(self.covariance)
        b = 1 if nu is None else (nu + n) / (nu + n + 2)
        found = np.zeros((n + n * n,) * 2)
        found[:n, :n] = inverse * (1 if nu is None else b * nu / (nu - 2))
        found[n:, n:] = b / 2 * np.kron(inverse, inverse) + (b - 1) / 4 * np.outer(inverse, inverse)
        return found


class Independent:
    """`family(*columns)` is a scipy law with an element for each observation."""

    def __init__(self, family, *columns, mask=...):
        self.family, self.mask = family, mask
        self.columns = np.array(np.broadcast_arrays(*map(np.atleast_1d, columns)), dtype=float)
        self.theta = self.columns.ravel()

    def seen(self, mask):
        return Independent(self.family, *self.columns, mask=mask)

    def _terms(self, y, columns):
        law = self.family(*columns)
        return law.logpmf(y) if hasattr(law, "logpmf") else law.logpdf(y)

    def logpdf(self, y):
        whole = np.ones(self.columns.shape[1])
        whole[self.mask] = y
        return self._terms(whole, self.columns)[self.mask].sum()

    def draw(self, rng):
        return np.reshape(self.family(*self.columns).rvs(random_state=rng), -1) * 1.0

    def information(self):
        law, (k, n) = self.family(*self.columns), self.columns.shape
        if hasattr(law, "logpmf"):
            nodes = np.arange(-60.0, 300)[:, None]
            weights = law.pmf(nodes)
        else:
            z, weights = np.polynomial.hermite_e.hermegauss(60)
            z, weights = z[:, None], weights[:, None] / weights.sum()
            nodes = np.where(z < 0, law.ppf(stats.norm.cdf(z)), law.isf(stats.norm.sf(z)))
        with np.errstate(invalid="ignore"):
            scores = slopes(lambda d: self._terms(nodes, self.columns + d[:, None]), np.zeros(k))
        scores, found = np.where(np.isfinite(scores), scores, 0), np.zeros((k, n, k, n))
        for i in np.arange(n)[self.mask]:
            found[:, i, :, i] = (scores[:, i].T * (weights + np.zeros(n))[:, i]) @ scores[:, i]
        return found.reshape(k * n, k * n)


class Wishart:
    """With this mean; or with `inverted`, the law of the inverse of such a matrix."""

    def __init__(self, mean, k, inverted=False):
        self.mean, self.k, self.theta = mean, k, mean.ravel()
        self.law = stats.invwishart(k, np.linalg.inv(mean / k)) if inverted else None
        self.law = self.law or stats.wishart(k, mean / k)

    def logpdf(self, y):
        return self.law.logpdf(y)

    def draw(self, rng):
        return np.reshape(self.law.rvs(random_state=rng), self.mean.shape)

    def information(self):
        return self.k / 2 * np.kron(*[np.linalg.inv(self.mean)] * 2)


def bare(logpdf, draw):
    """A law for unit scaling."""
    return SimpleNamespace(logpdf=logpdf, draw=draw)


@dataclass
class Case:
    """`law(v)` is that of a row, where `v` has every value by name. `drivers` and `updates` are
    such functions by state, where `v` also has the row's `y`, its `seen` and each scaled score, as
    in `s_f`. `x(rng, rows)` makes the covariates."""

    model: object
    law: object
    params: dict
    first: dict
    x: object = None
    constants: dict = field(default_factory=dict)
    drivers: dict = field(default_factory=dict)
    updates: dict = field(default_factory=dict)

    def __post_init__(self):
        self.signature = Signature(self.model)
        self.first = {f.name: np.array(self.first[f.name], float) for f in self.signature.states}

    def covariates(self, rng, rows):
        return self.x(rng, rows) if self.x else {}

    def values(self, f, x):
        return SimpleNamespace(**self.params, **self.constants, **f, **x)

    def _states(self, flat):
        found, start = {}, 0
        for s in self.signature.states:
            part = flat[start : (start := start + self.first[s.name].size)]
            part = part.reshape(self.first[s.name].shape)
            found[s.name] = (part + part.T) / 2 if kind_of(s) == "covariance" else part
        return found

    def _law(self, flat, x, seen):
        law = self.law(self.values(self._states(flat), x))
        return law if seen is None or seen.all() else law.seen(seen)

    def information(self, f, x, seen=None):
        flat = np.concatenate([np.ravel(value) for value in f.values()])
        jacobian = slopes(lambda g: self._law(g, x, seen).theta, flat)
        return jacobian.T @ self._law(flat, x, seen).information() @ jacobian

    def row(self, f, x, y):
        """The log-density, the scores and the scaled scores."""
        flat, seen = np.concatenate([np.ravel(value) for value in f.values()]), ~np.isnan(y)
        if not seen.any():
            return 0.0, self._states(0 * flat), self._states(0 * flat)
        y = y if seen.all() else y[seen]
        score, scaled = slopes(lambda g: self._law(g, x, seen).logpdf(y), flat), {}
        for s, rule in self.model.scaling.items():
            found = score
            if rule != "unit":
                information = self.information(f, x, seen)
                is_diagonal = rule.startswith("diagonal")
                roots, vectors = np.linalg.eigh(
                    np.diag(np.diag(information)) if is_diagonal else information
                )
                kept, power = roots > 1e-9 * roots[-1], -0.5 if rule.endswith("sqrt") else -1
                found = vectors[:, kept] * roots[kept] ** power @ vectors[:, kept].T @ score
            scaled[s.name] = self._states(found)[s.name]
        return self._law(flat, x, seen).logpdf(y), self._states(score), scaled

    def step(self, f, x, y, following):
        term, _, scaled = self.row(f, x, y)
        v = self.values(f, x | {f"s_{name}": s for name, s in scaled.items()})
        v.y, v.seen = y, ~np.isnan(y)
        found = {name: update(v) for name, update in self.updates.items()}
        for s, c in self.signature.coefficients.items():
            omega, alpha, beta, *gammas = (self.params[part.name] for part in c.flat())
            driver = self.drivers[s.name](v) if s.name in self.drivers else scaled[s.name]
            found[s.name] = omega + alpha * driver * v.seen.any() + beta * f[s.name]
            for gamma, column in zip(gammas, self.model.regressors.get(s, ()), strict=True):
                found[s.name] = found[s.name] + gamma * following[column.name]
        return term, {name: found[name] for name in f}

    def run(self, rows, seed=0, gaps=None):
        """Draws a sample as it filters. `gaps` says by row which elements go missing."""
        rng, f, lags = np.random.default_rng(seed), self.first, self.signature.lags
        x, ys, terms, path = self.covariates(rng, rows + 1), [], [], []
        for t in range(rows):
            now, following = ({k: v[i] for k, v in x.items()} for i in (t, t + 1))
            is_lag_only = t < self.signature.conditioning_rows
            now |= {s.name: 0 * next(iter(f.values())) if is_lag_only else ys[-1] for s in lags}
            ys.append(self.law(self.values(f, now)).draw(rng))
            ys[-1][(gaps or {}).get(t, [])] = np.nan
            path.append(f)
            term, f = (0.0, f) if is_lag_only else self.step(f, now, ys[-1], following)
            terms.append(term)
        return SimpleNamespace(
            y=np.array(ys),
            x={name: column[:rows] for name, column in x.items()},
            terms=np.array(terms),
            path={name: np.array([states[name] for states in path]) for name in f},
        )
