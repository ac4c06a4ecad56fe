"""The conditional law of the observations, as the rest of the compiler sees it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import count, product

import numpy as np
import sympy as sp

from gascompile.algebra.derivatives import derivative
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.kinks import resolved
from gascompile.algebra.nodes import Numerical, Positive, Summands, rebuilt, symbols_of
from gascompile.algebra.probes import bounds, is_count
from gascompile.algebra.signs import is_zero, sign_of
from gascompile.algebra.stable import stabilise
from gascompile.errors import DeclarationError
from gascompile.expectation.atoms import off_atoms, without_atoms
from gascompile.expectation.chain import Chain
from gascompile.expectation.checks import TOLERANCE, Checker, must_be_positive
from gascompile.expectation.convolution import Convolution
from gascompile.expectation.elliptical import Elliptical
from gascompile.expectation.point_masses import PointMass, point_masses
from gascompile.expectation.result import Expectation, NoClosedForm, method_of, weighted_sum
from gascompile.expectation.supports import (
    BySign,
    deciding_parameter,
    moving_ends,
    support_rules,
    uncentred,
)
from gascompile.language.symbols import Declared


class Law:
    """A checked density, with its scores, means, margins and draws.

    `links` gives each moving parameter in the states. Raises DeclarationError if the density
    has no score-driven model.
    """

    domain: tuple[sp.Basic, ...] = ()  # what a support that moves asks of each row

    def __init__(
        self,
        logpdf: sp.Expr,
        observations: Sequence[Declared],
        links: Mapping[Declared, sp.Expr],
        normalize: bool = False,
        require: Sequence[sp.Basic] = (),
    ) -> None:
        _require_fixed_counts(observations, links)
        _require_declared_support(logpdf, observations, links)
        self.observations = tuple(observations)
        self._inward = _known_positive(stabilise(logpdf), links, observations)
        self._outward = {twin: symbol for symbol, twin in self._inward.items()}
        self._marked = _shown_positive(logpdf.xreplace(self._inward), observations)
        inner = stabilise(resolved(self._in(logpdf)))
        moving = [self._in(theta) for theta in links]
        known = symbols_of(inner).union(*[symbols_of(sp.Tuple(*bounds(y))) for y in observations])
        known = known.union(*map(symbols_of, links.values()))
        others = [s for s in known if s.role in ("covariate", "lag", "state")]
        self._varying = frozenset([*moving, *others])
        self.varying = frozenset(map(self._out, self._varying))
        self.checker = Checker(
            (*self.observations, *_counts_up_to_covariates(inner)),
            {self._in(theta): self._in(link) for theta, link in links.items()},
            [self._in(rule) for rule in require],
        )
        self._normalize = normalize
        self._joint: Chain | Convolution | Elliptical | BySign
        if shape := deciding_parameter(observations):
            conditions = self._split_by_sign(inner, shape)
        else:
            undeclared = self._undeclared_atoms(self._in(logpdf))
            self._joint = joint = self._joint_law(inner)
            if normalize:
                self._require_finite_mass()
                inner = inner - joint.log_mass
            else:
                self._require_unit_mass(inner, undeclared)
                joint.assume_unit_mass()
            conditions = self._require_vanishing_ends(moving)
            if not normalize:
                self._require_centred_scores(inner, moving)
        self._logpdf = inner
        self.logpdf = self._out(inner)
        self._conditions = tuple(map(self._out, conditions))
        self.domain = (
            *(r for y in observations for r in support_rules(y, links)),
            *self._conditions,
        )

    def _in(self, expr: sp.Basic) -> sp.Basic:
        for renaming in filter(None, (self._inward, self._marked)):
            expr = expr.xreplace(renaming)
        return expr

    def _out(self, expr: sp.Basic) -> sp.Basic:
        expr = _unmarked(expr) if self._marked else expr
        return expr.xreplace(self._outward) if self._outward else expr

    def _result(self, found: Expectation) -> Expectation:
        return Expectation(self._out(found.value), tuple(map(self._out, found.conditions)))

    def _split_by_sign(self, logpdf: sp.Expr, shape: Declared) -> Sequence[sp.Basic]:
        """Each side checks itself. Returns the conditions under which the scores have mean 0."""
        if self._normalize:
            raise DeclarationError(
                f"normalize=True cannot serve a support that changes with the sign of {shape}. "
                f"Write the constant out, or give {shape} one sign with low=0 or high=0."
            )
        self._joint = joint = BySign(logpdf, self.observations[0], self.checker.links, shape, Law)
        return joint.conditions({side: law._conditions for side, law in joint.laws.items()})

    def _undeclared_atoms(self, logpdf: sp.Expr) -> list[PointMass]:
        """Those that may be only guards. Any other is refused."""
        found = [
            mass
            for y in self.observations
            for mass in point_masses(off_atoms(logpdf, y), without_atoms(y), self.checker)
        ]
        for mass in found:
            if mass.certain or self._normalize:
                raise mass.refusal()
        return found

    def _require_unit_mass(self, logpdf: sp.Expr, undeclared: list[PointMass]) -> None:
        nested = len(self.observations) > 1 and self._joint.log_mass.has(Numerical)
        slack = 1e-4 if nested else TOLERANCE
        if fault := self.checker.mass_fault(self._joint.log_mass, logpdf, slack):
            if undeclared:
                raise undeclared[0].refusal()
            suspects = "its constant"
            if any(y.atoms_at for y in self.observations):
                suspects = "that the density has what probability the atoms leave,"
            elif logpdf.has(Summands):
                suspects = "its constant, the bounds of its sum"
            raise DeclarationError(
                f"{fault} Check {suspects} and the support of the observation; if it is "
                "known only up to a constant, pass normalize=True."
            )

    def _joint_law(self, logpdf: sp.Expr) -> Chain | Convolution | Elliptical:
        if not self._normalize:
            with suppress(NoClosedForm):
                return Convolution(logpdf, self.observations, self._varying, self.checker)
        is_plain = not any(
            y.atoms_at or moving_ends(y, self.checker.links) for y in self.observations
        )
        if len(self.observations) > 1 and is_plain:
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
        (factor,) = self._joint.factors
        for theta in (theta for theta in moving if theta not in moving_ends(factor.y, moving)):
            score = derivative(logpdf, theta)
            integrand = factor.as_integrand(score)
            if not is_zero(score) and self.checker.has_a_mean(integrand, factor.measure):
                raise DeclarationError(
                    f"The score of {theta} does not have mean 0: the density jumps, or its "
                    f"support ends, at a point that moves with {theta}. Let another parameter move."
                )

    def _require_vanishing_ends(self, moving: list[Declared]) -> list[sp.Basic]:
        """Returns the conditions under which the score of a moving end has a mean at all."""
        conditions: list[sp.Basic] = []
        factors = self._joint.factors if isinstance(self._joint, Chain) else []
        for factor in factors:
            is_normalised = len(factors) == 1 and not self._normalize
            logpdf = factor.log_weight - (0 if is_normalised else factor.log_mass)
            for theta in moving_ends(factor.y, moving):
                score = derivative(logpdf, theta)
                is_off = self.checker.has_a_mean(factor.as_integrand(score), factor.measure)
                if is_off or not (mean := factor.expect(score)).exists:
                    raise uncentred(factor.y, theta)
                conditions += [c for c in mean.conditions if not c.has(*self.observations)]
        return conditions

    def needs_whole(self, lag: Declared) -> bool:
        """Whether the density is one only at whole values of this lag, as a thinned count's is."""
        if not is_count(lag):
            return False
        if any(lag in symbols_of(sp.Tuple(*bounds(y))) for y in self.observations if y.discrete):
            return True
        if lag in _in_bounds_of_sums(self._logpdf):
            return True
        if lag not in symbols_of(log_mass := self._joint.log_mass):
            return False
        points = self.checker.points(symbols_of(log_mass))
        between = points[lag] + np.where(points[lag] > evaluate(lag.low, {}), -0.37, 0.37)
        logs = evaluate(log_mass, {**points, lag: between})
        return not np.all(np.abs(logs) < (np.inf if self._normalize else 1e-4))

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

    @cached_property
    def ellipse(self) -> list[sp.Expr]:
        """The centre and then the scale matrix by rows. Empty unless the law is elliptical."""
        joint = self._joint
        if not isinstance(joint, Elliptical) or tuple(joint.x) != self.observations:
            return []
        return [self._out(entry) for entry in (*joint.centre, *joint.scale)]

    def first_logpdf(self, value: sp.Expr) -> sp.Expr:
        """The marginal log-density of the first observation, for a law with an `ellipse`."""
        assert isinstance(self._joint, Elliptical)
        return self._out(self._joint.margin_logpdf(0, value))

    def cdf(self, i: int, value: sp.Expr) -> sp.Expr:
        return self._out(self._joint.cdf(i, value))

    def masses(self, i: int) -> dict[sp.Expr, sp.Expr]:
        """The probability of each atom of an observation."""
        if not self.observations[i].atoms_at:
            return {}
        assert isinstance(self._joint, Chain | BySign)
        return {atom: self._out(mass) for atom, mass in self._joint.masses(i).items()}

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


def _in_bounds_of_sums(logpdf: sp.Expr) -> frozenset[sp.Symbol]:
    return symbols_of(sp.Tuple(*(end for m in logpdf.atoms(Summands) for end in (m.low, m.high))))


def _counts_up_to_covariates(logpdf: sp.Expr) -> list[Declared]:
    """In their company, a covariate that bounds a sum is probed with whole numbers."""
    columns = sorted((s for s in _in_bounds_of_sums(logpdf) if s.role == "covariate"), key=str)
    return [Declared(f"_up_to_{x}", "observed", sp.S.Zero, x, discrete=True) for x in columns]


def _require_fixed_counts(
    observations: Sequence[Declared], links: Mapping[Declared, sp.Expr]
) -> None:
    for y in observations:
        if y.discrete and (moving := moving_ends(y, links)):
            raise uncentred(y, moving[0])


def _require_declared_support(
    logpdf: sp.Expr, observations: Sequence[Declared], links: Mapping[Declared, sp.Expr]
) -> None:
    """Refuse a support that moves in a branch of the density, where that branch is 0."""
    logged = {factor for call in logpdf.atoms(sp.log) for factor in sp.Mul.make_args(call.args[0])}
    for cases in sorted(logpdf.atoms(sp.Piecewise), key=str):
        if any(value == (0 if cases in logged else -sp.oo) for value, _ in cases.args):
            held = symbols_of(sp.Tuple(*(condition for _, condition in cases.args)))
            for y, theta in product(observations, links):
                if y in held and theta in held and not moving_ends(y, links):
                    raise DeclarationError(
                        f"The support of {y} depends on {theta}, which moves, through a case of "
                        f"the density. State its end with low= or high= in observed({y.name!r}); "
                        "it may move if the density falls to 0 there."
                    )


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
        if (s in logged and not logpdf.has(sp.Piecewise))
        or (s in links and sign_of(links[s], strict=True) == 1)
    }


def _shown_positive(logpdf: sp.Expr, observations: Sequence[Declared]) -> dict[sp.Expr, sp.Expr]:
    """A mark for each sum of unknown sign whose root or logarithm the density takes."""
    if len(observations) > 1:  # the algebra of a quadratic form must see through its determinant
        return {}
    sums = [x for x in must_be_positive(logpdf) if x.is_Add and not x.has(*observations)]
    return {x: Positive(x) for x in sums if sign_of(x) is None}


@lru_cache(maxsize=20_000)
def _unmarked(expr: sp.Basic) -> sp.Basic:
    if isinstance(expr, Positive):
        return _unmarked(expr.args[0])
    return rebuilt(expr, _unmarked) if expr.args else expr
