"""Going between the states and the moving parameters that they drive."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from gascompile.algebra.cases import substituted
from gascompile.algebra.derivatives import derivative
from gascompile.algebra.gamma_ratios import with_gamma_ratios
from gascompile.algebra.kinks import roots_of
from gascompile.algebra.nodes import rebuilt, symbols_of
from gascompile.algebra.probes import bounds
from gascompile.algebra.signs import is_zero, sign_of
from gascompile.algebra.stable import stabilise, unfold
from gascompile.algebra.tidy import size, tidy
from gascompile.language.symbols import Declared


@dataclass(frozen=True, eq=False)
class Links:
    """Algebra is done in the parameters, whose domains are known, and shown in the states."""

    links: Mapping[Declared, sp.Expr]

    @cached_property
    def inverses(self) -> dict[Declared, sp.Expr]:
        """Each state that one parameter determines, in that parameter."""
        found: dict[Declared, sp.Expr] = {}
        for theta, link in self.links.items():
            states = [s for s in symbols_of(link) if s.role == "state"]
            if len(states) != 1 or any(s.role in ("covariate", "lag") for s in symbols_of(link)):
                continue
            for root in roots_of(link - theta, states[0]):
                # Both signs, so that a link such as f**2 does not pass for invertible.
                back = root.xreplace({theta: link}) - states[0]
                if not root.has(sp.I) and is_zero(back):
                    found.setdefault(states[0], root)
        return found

    def derivative(self, theta: Declared, f: Declared) -> sp.Expr:
        """The derivative of a link, in the parameter itself where that is plainer."""
        link = self.links[theta]
        direct = derivative(link, f)
        own = tidy(direct.xreplace({link: theta}).xreplace(self.inverses))
        if not own.has(sp.Function, sp.nan, sp.zoo):
            return own
        return derivative(stabilise(link), f)

    def in_parameters(self, expr: sp.Expr) -> sp.Expr:
        whole = {link: theta for theta, link in self.links.items() if link.args}
        return expr.xreplace(whole).xreplace(self.inverses)

    def in_states(self, expr: sp.Basic) -> sp.Basic:
        """For a reader: plain sympy, in the states."""
        shown = substituted(unfold(expr), self.links)
        if not isinstance(shown, sp.Expr):
            return shown
        return min(shown, tidy(shown), key=size)

    def stable(self, expr: sp.Basic) -> sp.Basic:
        """`expr` in the form that a kernel computes."""
        return self._through_links(with_gamma_ratios(expr))

    def _through_links(self, expr: sp.Basic) -> sp.Basic:
        """With log(p) and 1 - p taken through the link, where that keeps digits."""
        if not symbols_of(expr) & self.links.keys() or not expr.args:
            return expr
        if isinstance(expr, sp.log) and self._is_edge(expr.args[0]):
            through = stabilise(sp.log(expr.args[0].xreplace(self.links)))
            return expr if isinstance(through, sp.log) and not through.has(sp.cosh) else through
        if expr.is_Add and self._is_edge(expr):
            through = stabilise(expr.xreplace(self.links))
            return expr if through.is_Add else through
        return rebuilt(expr, self._through_links)

    def _is_edge(self, expr: sp.Expr) -> bool:
        """Whether it is a moving parameter, or a number less a power of one."""
        rest = expr.as_coeff_Add()[1].as_coeff_Mul()[1]
        return rest.as_base_exp()[0] in self.links and rest.as_base_exp()[1].is_Integer

    def domain(self) -> list[sp.Basic]:
        """The bounds on moving parameters that their links do not keep by themselves."""
        rules = []
        for theta, link in self.links.items():
            low, high = bounds(theta)
            if low.is_finite is not False and not _is_positive(link - low.xreplace(self.links)):
                rules.append(sp.Gt(theta, low, evaluate=False))
            if high.is_finite is not False and not _is_positive(high.xreplace(self.links) - link):
                rules.append(sp.Lt(theta, high, evaluate=False))
        return rules


def _is_positive(expr: sp.Expr) -> bool:
    return sign_of(expr, strict=True) == 1
