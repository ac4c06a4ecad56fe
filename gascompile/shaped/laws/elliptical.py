"""A density that depends on a vector through one quadratic form, and the copula of such a law."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp

from gascompile.algebra.nodes import NormalDraw
from gascompile.algebra.tidy import tidy
from gascompile.language import array_functions as whole
from gascompile.language.array_functions import Diag, Dot, Identity, Outer, Quad, Total, filled
from gascompile.language.functions import normal_quantile, t_quantile
from gascompile.language.shapes import is_symmetric, shape_of
from gascompile.language.symbols import Declared
from gascompile.shaped.formulas import calculus
from gascompile.shaped.formulas.affine import affine
from gascompile.shaped.formulas.low_rank import Masked, cheapened, correlated, low_rank
from gascompile.shaped.formulas.nodes import (
    Defined,
    Random,
    holds,
    stabilised,
    substituted,
    symmetrised,
    transformed,
)
from gascompile.shaped.laws.base import (
    Block,
    Law,
    Mask,
    Moment,
    Square,
    Unrecognised,
    masked_inverse,
    scale_block,
)
from gascompile.shaped.laws.independent import Independent
from gascompile.shaped.laws.radial import Q, Radial
from gascompile.shaped.laws.twins import Twins


class Form(NamedTuple):
    """q = quad((y - centre) / spreads, matrix)."""

    centre: sp.Expr
    spreads: sp.Expr
    matrix: sp.Expr


def _terms_with(expr: sp.Expr, y: sp.Symbol) -> sp.Expr:
    return sp.Add(*(term for term in sp.Add.make_args(expr) if holds(term, y)))


def _precision_form(element: sp.Expr, y: Declared) -> sp.Expr | None:
    """The dot(P, z) of z * dot(P, z)."""
    for x in sp.Mul.make_args(element):
        if isinstance(x, Dot) and element / x == x.args[1]:
            return x if is_symmetric(x.args[0]) and not holds(x.args[0], y) else None
    return None


def _written_form(node: sp.Expr, y: Declared) -> Form | None:
    """Of quad(z, A), dot(z, dot(P, z)) or total(z**2), where each z[i] is linear in y[i]."""
    if isinstance(node, Quad) and not holds(node.args[1], y):
        z, matrix, root = node.args[0], symmetrised(node.args[1]), sp.S.One
    elif isinstance(node, Total) and (product := _precision_form(node.args[0], y)):
        z, matrix, root = product.args[1], whole.Inverse(product.args[0]), sp.S.One
    elif isinstance(node, Total) and (half := calculus.slope(node.args[0], y)) is not None:
        z, matrix, root = half / 2, Identity(*y.shape), sp.S.Half
    else:
        return None
    if (rate := calculus.slope(z, y)) is None or holds(rate, y) or rate == 0:
        return None
    centre = Twins().tidied(-substituted(z, {y: 0}) / rate)
    if root != 1:  # the sum must hold the squares and nothing else
        if rate.is_negative or Twins().tidied(substituted(node.args[0], {y: centre})) != 0:
            return None
    return Form(centre, Twins().tidied(rate**-root), matrix)


def _read(logpdf: sp.Expr, y: Declared) -> tuple[sp.Expr, Form]:
    """The log-density's terms that hold y, written in Q; and the form."""
    terms, observed = _terms_with(logpdf, y), frozenset([y])
    functions = calculus.array_functions_of(terms, y)
    if len(functions) == 1 and (form := _written_form(functions[0], y)):
        return substituted(terms, {functions[0]: Q}), form
    found: set[sp.Expr] = set()

    def rule(node: sp.Basic, _: Any) -> sp.Basic | None:
        if (
            isinstance(node, sp.Expr)
            and not shape_of(node)
            and calculus.degree(node, observed) == 2
        ):
            found.add(part := _terms_with(node, y))
            return node - part + Q
        return None if holds(node, y) else node

    if calculus.degree(terms, observed) == 2:
        profile, found = -Q / 2, {-2 * terms}
    else:
        profile = transformed(terms, rule)
    if len(found) != 1 or holds(profile, y):
        raise Unrecognised
    return profile, _completed(found.pop(), y)


def _completed(quadratic: sp.Expr, y: Declared) -> Form:
    """The square, from the slope of half the quadratic: precision (y - centre)."""
    precision, offset = affine(calculus.gradient(quadratic / 2, y), y)
    (weight, rest), (share, solved) = map(whole.scalar_factor, (precision, offset))
    if isinstance(rest, whole.Inverse) and is_symmetric(rest):
        scale = rest.args[0] / weight
        if isinstance(solved, whole.Solve) and solved.args[0] == rest.args[0]:
            return Form(-share / weight * solved.args[1], sp.S.One, scale)
    else:
        square = Declared("S", "parameter", shape=y.shape * 2, kind="covariance")
        scale = Defined.of("scale", whole.Inverse(Defined.of("P", precision, square)), square)
    return Form(offset if offset == 0 else -Dot(scale, filled(offset, y.shape)), sp.S.One, scale)


def _absorbed(profile: sp.Expr, form: Form, states: Sequence[Declared]) -> tuple[sp.Expr, Form]:
    """With any moving factor of Q taken into the spreads."""
    products = [x for x in profile.atoms(sp.Mul) if Q in x.args]
    if len(products) != 1:
        return profile, form
    factor = sp.Mul(*(x for x in products[0].args if holds(x, *states) and x.is_positive))
    if holds(rest := profile.xreplace({Q: Q / factor}), *states):
        return profile, form
    return rest, form._replace(spreads=form.spreads / sp.sqrt(factor))


class Elliptical(Law):
    form = "elliptical"

    def __init__(self, logpdf: sp.Expr, y: Declared, states: Sequence[Declared]) -> None:
        super().__init__([y])
        if len(y.shape) != 1 or y.discrete or y.low.is_finite or y.high.is_finite:
            raise Unrecognised
        profile, form = _absorbed(*_read(logpdf, y), states)
        if holds(profile, y):
            raise Unrecognised
        self.y, (self.n,), self.radial = y, y.shape, Radial(profile, y.shape[0], states)
        (self.centre, self.spreads, self.matrix), self.states = form, tuple(states)
        spreads = self.spreads
        self.scale = self.matrix * (Outer(spreads, spreads) if shape_of(spreads) else spreads**2)

    @property
    def has_margins(self) -> bool:  # type: ignore[override]
        return self.radial.is_consistent

    def _count(self, mask: Mask) -> sp.Expr:
        return self.n if mask is None else Total(mask, self.n)

    def _q(self, mask: Mask) -> sp.Expr:
        z = (self.y - self.centre) / self.spreads
        q = Quad(z, self.matrix) if mask is None else Quad(mask * z, Masked(self.matrix, mask))
        return Defined.of("q", q, Q)

    def logpdf(self, mask: Mask = None) -> sp.Expr:
        matrix = self.matrix if mask is None else Masked(self.matrix, mask)
        logs = stabilised(sp.log(sp.Abs(self.spreads))) * (1 if mask is None else mask)
        radial = self.radial.whole(self.radial.normalised, self._count(mask), self._q(mask))
        return radial - whole.Logdet(matrix) / 2 - Total(logs, self.n)

    def blocks(self, mask: Mask = None) -> list[Block] | None:
        radial, n, seen = self.radial, self._count(mask), 1 if mask is None else mask
        if not (radial.of_location.exists and radial.of_scale.exists):
            return None
        q, r, b, e = radial.q, radial.of_location.value, radial.of_scale.value, self.y - self.centre
        excess = (b - 1) / 2 * (radial.w * q - radial.n) / (b + radial.n * (b - 1) / 2)
        r, b, of_error, of_outer, of_scale = (
            radial.whole(tidy(x), n, self._q(mask))
            for x in (r, b, radial.w / r, radial.w / b, (1 + excess) / b)
        )

        def metric(changes: Sequence[sp.Expr]) -> list[sp.Expr]:
            return [r * Dot(masked_inverse(self.scale, mask), filled(changes[0], self.y.shape))]

        natural = of_outer * Outer(e, e) - of_scale * self.scale
        natural *= 1 if mask is None else Outer(mask, mask)

        def of_centre(f: Declared) -> Square | None:
            slopes = self._slopes(self.centre, f)
            scale = self.scale if mask is None else cheapened(Masked(self.scale, mask))
            return None if slopes is None else Square(slopes, r * whole.Inverse(scale), mask)

        def of_spreads(f: Declared) -> Square | None:
            if holds(self.matrix, f) or (slopes := self._slopes(self.spreads, f)) is None:
                return None
            matrix = self.matrix if mask is None else cheapened(Masked(self.matrix, mask))
            core = b * (Identity(self.n) + whole.Inverse(matrix) * matrix)
            core += (b - 1) * (1 if mask is None else Outer(mask, mask))
            return Square(Twins().tidied(slopes / self.spreads), core, mask)

        centre = filled(self.centre, self.y.shape)
        location = Block((centre,), metric, natural=of_error * e * seen, square=of_centre)
        scale = scale_block(self.scale, b / 2, (b - 1) / 4, natural, mask)._replace(
            square=of_spreads
        )
        joined = self._with_tails(scale, mask) if radial.moves else scale
        return joined and [location, joined]

    def _slopes(self, x: sp.Expr, f: Declared) -> sp.Expr | None:
        return calculus.slope(x, f) if f.shape == self.y.shape else None

    def _with_tails(self, scale: Block, mask: Mask) -> Block | None:
        """Their scores depend on q alone, so they are uncorrelated with that of the location."""
        moving, crosses, rows = self.radial.of_tails
        if not all(entry.exists for row in (crosses, *rows) for entry in row):
            return None
        cross, *own = (
            sp.Matrix([self.radial.whole(x.value, self._count(mask)) for x in row])
            for row in (crosses, *rows)
        )
        inverse, shape = masked_inverse(self.scale, mask), self.y.shape * 2

        def metric(changes: Sequence[sp.Expr]) -> list[sp.Expr]:
            tails, stretch = sp.Matrix(changes[1:]), Total(inverse * changes[0], *shape)
            of_tails = [c * stretch + row.dot(tails) for c, row in zip(cross, own, strict=True)]
            return [scale.metric(changes)[0] + cross.dot(tails) * inverse, *of_tails]

        return Block((self.scale, *map(self.radial.twins.whole, moving)), metric)

    def draws(self) -> dict[Declared, sp.Expr]:
        normals = Defined.of("normals", Random(NormalDraw(1), self.n))
        radius = sp.sqrt(self.radial.draw(self.n) / Total(normals**2, self.n))
        return {self.y: self.centre + radius * self.spreads * correlated(self.matrix, normals)}

    @property
    def _ratio(self) -> sp.Expr:
        return self.radial.whole(self.radial.spread.guarded(), self.n)

    @property
    def _deviations(self) -> sp.Expr:
        form = low_rank(self.matrix)
        is_simple = form is not None and len(shape_of(form.loadings)) == 1
        diagonal = form.diagonal + form.weight * form.loadings**2 if form and is_simple else None
        return sp.Abs(self.spreads) * sp.sqrt(Diag(self.matrix) if diagonal is None else diagonal)

    def mean(self, y: Declared) -> sp.Expr:
        exists = self.radial.law.expect(sp.sqrt(self.radial.q))
        zero = self.radial.whole(exists.__class__(sp.S.Zero, exists.conditions).guarded(), self.n)
        return filled(self.centre + zero, self.y.shape)

    def variance(self, y: Declared) -> sp.Expr:
        return filled(self._ratio * self._deviations**2, self.y.shape)

    def covariance(self, y: Declared) -> sp.Expr:
        return self._ratio * self.scale

    def cdf(self, y: Declared, value: sp.Expr) -> sp.Expr | None:
        z = (value - self.centre) / self._deviations
        return self.radial.cdf(z) if self.has_margins else None

    def quantile(self, y: Declared, p: sp.Expr) -> sp.Expr | None:
        if not self.has_margins:
            return None
        return filled(self.centre + self._deviations * self.radial.quantile(p), self.y.shape)

    def marginal(self) -> Law | None:
        if not self.has_margins:
            return None
        positive = Declared("deviation", "parameter", sp.S.Zero, shape=self.y.shape)
        deviation = Defined.of("deviation", filled(self._deviations, self.y.shape), positive)
        centre = Defined.of("centre", filled(self.centre, self.y.shape))
        element = self.radial.whole(self.radial.normalised, sp.S.One)
        element = element.xreplace({Q: (self.y - centre) ** 2 / deviation**2}) - sp.log(deviation)
        return Independent(Total(element, self.n), [self.y], self.states)

    def portfolio(self, weights: sp.Expr) -> Law:
        return _Portfolio(self, weights)

    def moment(self) -> Moment:
        return Moment(self.matrix, (self.y - self.centre) / self.spreads, self._ratio)


class _Portfolio(Law):
    def __init__(self, law: Elliptical, weights: sp.Expr) -> None:
        self.law, exposures = law, filled(weights * law.spreads, law.y.shape)
        self.centre = Total(weights * law.centre, law.n)
        self.expected = Total(weights * law.mean(law.y), law.n)
        if form := low_rank(law.matrix):
            along = Dot(exposures, form.loadings)
            square = Total(form.diagonal * exposures**2, law.n)
            square += form.weight * Total(along**2, *shape_of(along))
        else:
            square = Dot(exposures, Dot(law.matrix, exposures))
        self.square = Defined.of("square", square, Q)

    def mean(self, y: Declared) -> sp.Expr:
        return self.expected

    def variance(self, y: Declared) -> sp.Expr:
        return self.law._ratio * self.square

    def density(self, value: sp.Expr) -> sp.Expr | None:
        """Its log."""
        radial, q = self.law.radial, (value - self.centre) ** 2 / self.square
        if not self.law.has_margins:
            return None
        return radial.whole(radial.normalised, sp.S.One, q) - sp.log(self.square) / 2

    def cdf(self, y: Declared, value: sp.Expr) -> sp.Expr | None:
        z = (value - self.centre) / sp.sqrt(self.square)
        return self.law.radial.cdf(z) if self.law.has_margins else None

    def quantile(self, y: Declared, p: sp.Expr) -> sp.Expr | None:
        if not self.law.has_margins:
            return None
        return self.centre + sp.sqrt(self.square) * self.law.radial.quantile(p)


class Copula(Law):
    """That of an elliptical law. It joins `u`: the margins' cdfs, or a uniform observation."""

    form, has_margins = "elliptical copula", True

    def __init__(
        self,
        logpdf: sp.Expr,
        y: Declared,
        states: Sequence[Declared],
        margins: Independent | None,
    ) -> None:
        super().__init__([y])
        forms = [x for x in calculus.array_functions_of(logpdf, y) if isinstance(x, Quad)]
        self.y, self.margins, self.u = y, margins, margins.pit() if margins else y
        z = forms[0].args[0] if len(forms) == 1 else None
        if not isinstance(z, normal_quantile | t_quantile) or z.args[0] != self.u:
            raise Unrecognised
        self.z, self.inner = z, Declared("_latent", "observed", shape=y.shape)
        terms = sp.Add(*(term for term in sp.Add.make_args(logpdf) if term.has(forms[0])))
        self.law = Elliptical(substituted(terms, {z: self.inner}), self.inner, states)
        if holds(self.law.logpdf(), y) or not self.law.has_margins:
            raise Unrecognised

    def _outer(self, expr: sp.Expr) -> sp.Expr:
        return substituted(expr, {self.inner: self.z})

    def logpdf(self, mask: Mask = None) -> sp.Expr:
        radial = self.law.radial
        singly = radial.whole(radial.normalised, sp.S.One, self.z**2) * (
            1 if mask is None else mask
        )
        copula = self._outer(self.law.logpdf(mask)) - Total(singly, *self.y.shape)
        return copula + (self.margins.logpdf(mask) if self.margins else 0)

    def blocks(self, mask: Mask = None) -> list[Block] | None:
        found = None if self.law.radial.moves else self.law.blocks(mask)
        return found and [found[1]._replace(natural=self._outer(found[1].natural))]

    def marginal(self) -> Law | None:
        return self.margins

    def draws(self) -> dict[Declared, sp.Expr] | None:
        u = self.law.radial.cdf(self.law.draws()[self.inner])
        found = self.quantile(self.y, u)
        return None if found is None else {self.y: found}

    def mean(self, y: Declared) -> sp.Expr:
        return self.margins.mean(y) if self.margins else filled(sp.S.Half, y.shape)

    def variance(self, y: Declared) -> sp.Expr:
        return self.margins.variance(y) if self.margins else filled(sp.Rational(1, 12), y.shape)

    def cdf(self, y: Declared, value: sp.Expr) -> sp.Expr | None:
        return self.margins.cdf(y, value) if self.margins else value

    def quantile(self, y: Declared, p: sp.Expr) -> sp.Expr | None:
        return self.margins.quantile(y, p) if self.margins else filled(p, y.shape)

    def moment(self) -> Moment:
        return Moment(self.law.matrix, self.z, sp.S.One)
