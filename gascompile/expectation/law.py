"""The conditional law of the observations, as the rest of the compiler sees it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count, product

import numpy as np
import sympy as sp

from gascompile.errors import DeclarationError
from gascompile.expectation.chain import Chain
from gascompile.expectation.checks import TOLERANCE, Checker
from gascompile.expectation.elliptical import Elliptical
from gascompile.expectation.evaluate import estimate, symbols_of
from gascompile.expectation.kinks import resolved
from gascompile.expectation.nodes import Numerical
from gascompile.expectation.probes import bounds, is_zero, sign_of
from gascompile.expectation.result import Expectation, NoClosedForm, method_of, weighted_sum
from gascompile.expectation.stable import derivative, stabilise
from gascompile.language.symbols import Declared


class Law:
    """A checked density, with its scores, means, margins and draws.

    `links` gives each moving parameter in the states. Raises DeclarationError if the density
    has no score-driven model.
    """

    def __init__(
        self,
        logpdf: sp.Expr,
        observations: Sequence[Declared],
        links: Mapping[Declared, sp.Expr],
        normalize: bool = False,
        require: Sequence[sp.Basic] = (),
    ) -> None:
        _require_fixed_support(observations, links)
        _require_declared_support(logpdf, observations, links)
        self.observations = tuple(observations)
        self._inward = _known_positive(stabilise(logpdf), links, observations)
        self._outward = {twin: symbol for symbol, twin in self._inward.items()}
        inner = stabilise(resolved(self._in(logpdf)))
        moving = [self._in(theta) for theta in links]
        known = symbols_of(inner).union(*[symbols_of(sp.Tuple(*bounds(y))) for y in observations])
        known = known.union(*map(symbols_of, links.values()))
        others = [s for s in known if s.role in ("covariate", "lag", "state")]
        self._varying = frozenset([*moving, *others])
        self.varying = frozenset(map(self._out, self._varying))
        self.checker = Checker(
            self.observations,
            {self._in(theta): self._in(link) for theta, link in links.items()},
            [self._in(rule) for rule in require],
        )
        self._joint = self._joint_law(inner)
        self._normalize = normalize
        if normalize:
            self._require_finite_mass()
            inner = inner - self._joint.log_mass
        else:
            nested = len(observations) > 1 and self._joint.log_mass.has(Numerical)
            self.checker.require_unit_mass(self._joint.log_mass, 1e-4 if nested else TOLERANCE)
            self._joint.assume_unit_mass()
            self._require_centred_scores(inner, moving)
        self._logpdf = inner
        self.logpdf = self._out(inner)

    def _in(self, expr: sp.Basic) -> sp.Basic:
        return expr.xreplace(self._inward) if self._inward else expr

    def _out(self, expr: sp.Basic) -> sp.Basic:
        return expr.xreplace(self._outward) if self._outward else expr

    def _result(self, found: Expectation) -> Expectation:
        return Expectation(self._out(found.value), tuple(map(self._out, found.conditions)))

    def _joint_law(self, logpdf: sp.Expr) -> Chain | Elliptical:
        if len(self.observations) > 1:
            with suppress(NoClosedForm):
                return Elliptical(logpdf, self.observations, self._varying, self.checker)
        return Chain(logpdf, self.observations, self._varying, self.checker)

    def _require_finite_mass(self) -> None:
        if isinstance(self._joint, Chain):
            if self.checker.diverges(sp.S.One, self._joint.factors[0].measure):
                raise DeclarationError(
                    "The density has no finite mass, so no constant can normalise it. "
                    "Check its sign and the support of the observation."
                )

    def _require_centred_scores(self, logpdf: sp.Expr, moving: list[Declared]) -> None:
        if not isinstance(self._joint, Chain) or len(self.observations) > 1:
            return
        measure = self._joint.factors[0].measure
        points = self.checker.points(symbols_of(measure))
        for theta in moving:
            if is_zero(score := derivative(logpdf, theta)):
                continue
            mean = estimate(score, measure, points)
            if np.any(np.abs(mean.value) > 1e-3 * mean.modulus + 10 * mean.error):
                raise DeclarationError(
                    f"The score of {theta} does not have mean 0: the density jumps, or its "
                    f"support ends, at a point that moves with {theta}. Let another parameter move."
                )

    def score(self, theta: Declared) -> sp.Expr:
        """The derivative of the log-density in a parameter."""
        return self._out(derivative(self._logpdf, self._in(theta)))

    def expect(self, g: sp.Expr) -> Expectation:
        if not symbols_of(g) & set(self.observations):
            return Expectation(g)
        return self._result(self._joint.expect(stabilise(self._in(g))))

    def information(self, a: Declared, b: Declared) -> Expectation:
        """The covariance of two scores."""
        a, b = sorted((self._in(a), self._in(b)), key=str)
        if not self._normalize and (found := self._joint.information(a, b)):
            return self._result(found)
        # Without its constant the score is off by its mean, which the covariance takes out.
        scores = [self._out(derivative(self._joint.logpdf, theta)) for theta in (a, b)]
        return self.covariance(*scores) if self._normalize else self.expect(sp.Mul(*scores))

    def covariance(self, g: sp.Expr, k: sp.Expr) -> Expectation:
        means = self.expect(g), self.expect(k)
        if not all(mean.exists for mean in means):
            return weighted_sum((sp.S.One, mean) for mean in means)
        found = self.expect((g - means[0].value) * (k - means[1].value))
        both = weighted_sum((sp.S.One, part) for part in (found, *means))
        return Expectation(found.value, both.conditions)

    def cdf(self, i: int, value: sp.Expr) -> sp.Expr:
        return self._out(self._joint.cdf(i, value))

    def quantile(self, i: int, p: sp.Expr) -> sp.Expr | None:
        """None where only a search on the cdf finds it."""
        found = self._joint.quantile(i, p)
        return None if found is None else self._out(found)

    @cached_property
    def draws(self) -> tuple[sp.Expr, ...]:
        """Each observation, in random numbers and in the observations before it."""
        return tuple(self._out(draw) for draw in self._joint.draws(count(1)))

    def method(self, value: sp.Basic) -> str:
        return method_of(value, self.varying)


def _require_fixed_support(
    observations: Sequence[Declared], links: Mapping[Declared, sp.Expr]
) -> None:
    for y in observations:
        for symbol in sorted(symbols_of(sp.Tuple(*bounds(y))), key=str):
            if symbol in links or symbol.role == "state":
                raise _moving_support(y, symbol)


def _moving_support(y: Declared, symbol: Declared) -> DeclarationError:
    fault = "it is an integer, and has no score" if y.discrete else "the score does not have mean 0"
    return DeclarationError(
        f"The support of {y} depends on {symbol}, which moves, so {fault}. "
        f"Keep {symbol} constant or make it a covariate, and let another parameter move."
    )


def _require_declared_support(
    logpdf: sp.Expr, observations: Sequence[Declared], links: Mapping[Declared, sp.Expr]
) -> None:
    """Refuse a support that moves in a branch of the density, where that branch is 0."""
    logged = {factor for call in logpdf.atoms(sp.log) for factor in sp.Mul.make_args(call.args[0])}
    for cases in sorted(logpdf.atoms(sp.Piecewise), key=str):
        if any(value == (0 if cases in logged else -sp.oo) for value, _ in cases.args):
            held = symbols_of(sp.Tuple(*(condition for _, condition in cases.args)))
            for y, theta in product(observations, links):
                if y in held and theta in held:
                    raise _moving_support(y, theta)


def _known_positive(
    logpdf: sp.Expr, links: Mapping[Declared, sp.Expr], observations: Sequence[Declared]
) -> dict[Declared, Declared]:
    """Positive twins of the parameters that their link or the density shows to be positive."""
    in_bounds = {
        s for y in (*observations, *symbols_of(logpdf)) for s in sp.Tuple(*bounds(y)).atoms()
    }
    logged = {call.args[0] for call in logpdf.atoms(sp.log, sp.loggamma)}
    logged |= {p.base for p in logpdf.atoms(sp.Pow) if p.exp.is_Rational and p.exp.q > 1}
    return {
        s: Declared(s.name, s.role, sp.S.Zero, s.high, guess=s.guess)
        for s in symbols_of(logpdf) - in_bounds
        if s.role == "parameter" and s.low == -sp.oo
        if (s in logged and not logpdf.has(sp.Piecewise)) or (s in links and sign_of(links[s]) == 1)
    }
