"""Functions that sympy lacks, and forms of known ones that stay finite far in the tails.

A subclass of `Special` has a numba routine of the same name in `templates/support`.
"""

from __future__ import annotations

from typing import Any

import sympy as sp

from gascompile.errors import DeclarationError


def no_derivative(call: sp.Function, argument: sp.Expr) -> DeclarationError:
    return DeclarationError(
        f"The model needs a derivative of {type(call).__name__} in {argument}, which cannot be "
        "compiled. Keep that argument out of the links, or make it a number."
    )


class Special(sp.Function):
    """A real function that the compiler emits by name."""

    is_real = True

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        """The derivative in each argument; None where there is no routine for it."""
        return (None,) * len(args)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        partial = self.partials(*self.args)[argindex - 1]
        if partial is None:
            raise no_derivative(self, self.args[argindex - 1])
        return partial

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if all(a.is_number for a in self.args) and hasattr(self, "number"):
            from scipy import special

            return sp.Float(float(self.number(special, *map(float, self.args))))
        return None


def _t_log_density(x: sp.Expr, nu: sp.Expr) -> sp.Expr:
    constant = sp.loggamma((nu + 1) / 2) - sp.loggamma(nu / 2) - sp.log(sp.pi * nu) / 2
    return constant - (nu + 1) / 2 * sp.log(1 + x**2 / nu)


def _t_density(x: sp.Expr, nu: sp.Expr) -> sp.Expr:
    return sp.exp(_t_log_density(x, nu))


def normal_cdf(x: Any) -> sp.Expr:
    """The standard normal distribution function."""
    return sp.erfc(-sp.S(x) / sp.sqrt(2)) / 2


class normal_quantile(Special):
    """The inverse of the standard normal distribution function."""

    nargs = 1
    number = staticmethod(lambda special, p: special.ndtri(p))

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        return (sp.sqrt(2 * sp.pi) * sp.exp(self**2 / 2),)


class t_cdf(Special):
    """t_cdf(x, nu): the distribution function of the Student t with scale 1."""

    nargs = 2
    is_positive = True
    number = staticmethod(lambda special, x, nu: special.stdtr(nu, x))

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        return _t_density(*args), t_cdf_dnu(*args)


class t_quantile(Special):
    """t_quantile(p, nu): the inverse of t_cdf."""

    nargs = 2
    number = staticmethod(lambda special, p, nu: special.stdtrit(nu, p))

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        nu = args[1]
        in_p = sp.exp(-_t_log_density(self, nu))
        return in_p, -t_cdf_dnu(self, nu) * in_p


def _difference_in_nu(special: Any, x: float, nu: float, weights: list[float], order: int) -> float:
    """A seven-point difference, on the tail that keeps its digits."""
    step = nu / 200
    values = (special.stdtr(nu + i * step, -abs(x)) for i in range(-3, 4))
    return (1 if x < 0 else -1) * sum(map(float.__mul__, weights, values)) / step**order


class t_cdf_dnu(Special):
    """The derivative of t_cdf in nu."""

    nargs = 2

    @staticmethod
    def number(special: Any, x: float, nu: float) -> float:
        return _difference_in_nu(special, x, nu, [w / 60 for w in (-1, 9, -45, 0, 45, -9, 1)], 1)

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        nu = sp.Dummy(positive=True)
        return _t_density(args[0], nu).diff(nu).xreplace({nu: args[1]}), t_cdf_dnu2(*args)


class t_cdf_dnu2(Special):
    """The second derivative of t_cdf in nu."""

    nargs = 2


class log_t_cdf(Special):
    """log(t_cdf(x, nu))."""

    nargs = 2

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        return sp.exp(_t_log_density(*args) - self), t_cdf_dnu(*args) * sp.exp(-self)


class softplus(Special):
    """log(1 + exp(x))."""

    nargs = 1
    is_positive = True

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        return (expit(*args),)


class expit(Special):
    """1 / (1 + exp(-x))."""

    nargs = 1
    is_positive = True

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        return (self * expit(-args[0]),)


class log_erfc(Special):
    """log(erfc(x))."""

    nargs = 1

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        return (-2 / sp.sqrt(sp.pi) * sp.exp(-(args[0] ** 2) - self),)


class log_erf_between(Special):
    """log_erf_between(a, b): log(erf(b) - erf(a))."""

    nargs = 2

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        lower, upper = (2 / sp.sqrt(sp.pi) * sp.exp(-(end**2) - self) for end in args)
        return -lower, upper


class log_t_between(Special):
    """log_t_between(a, b, nu): log(t_cdf(b, nu) - t_cdf(a, nu))."""

    nargs = 3

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        a, b, nu = args
        lower, upper = (sp.exp(_t_log_density(end, nu) - self) for end in (a, b))
        return -lower, upper, (t_cdf_dnu(b, nu) - t_cdf_dnu(a, nu)) * sp.exp(-self)


class log_besseli(Special):
    """log(besseli(v, x))."""

    nargs = 2

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        v, x = args
        return log_besseli_dv(v, x), v / x + sp.exp(log_besseli(v + 1, x) - self)


class log_besselk(Special):
    """log(besselk(v, x))."""

    nargs = 2

    @classmethod
    def eval(cls, v: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        return cls(-v, x) if v.is_number and v < 0 else None

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        v, x = args
        return log_besselk_dv(v, x), -v / x - sp.exp(log_besselk(v - 1, x) - self)


def _mixed_partial(log_bessel: type[Special], v: sp.Expr, x: sp.Expr, n: sp.Expr | int) -> sp.Expr:
    """Its derivative once in the argument, and n times in the order."""
    order, point = sp.Dummy(real=True), sp.Dummy(positive=True)
    return log_bessel(order, point).fdiff(2).diff(order, n).xreplace({order: v, point: x})


class log_besseli_dv(Special):
    """The derivative of log_besseli in its order."""

    nargs = 2

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        return log_besseli_dvn(*args, 2), _mixed_partial(log_besseli, args[0], args[1], 1)


class log_besselk_dv(Special):
    """The derivative of log_besselk in its order."""

    nargs = 2

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        return log_besselk_dvn(*args, 2), _mixed_partial(log_besselk, args[0], args[1], 1)


class _FurtherInOrder(Special):
    """Of (v, x, n): the second or the third derivative in the order."""

    nargs = 3
    of: type[Special]

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        v, x, n = args
        return self.func(v, x, 3) if n == 2 else None, _mixed_partial(self.of, v, x, n), None


class log_besseli_dvn(_FurtherInOrder):
    of = log_besseli


class log_besselk_dvn(_FurtherInOrder):
    of = log_besselk


class zeta_derivative(Special):
    """zeta_derivative(s, n): the nth derivative of Riemann's zeta function, for n up to 3."""

    nargs = 2

    def partials(self, *args: sp.Expr) -> tuple[sp.Expr | None, ...]:
        s, order = args
        return zeta_derivative(s, order + 1) if order < 3 else None, None


class gamma_cdf(Special):
    """gamma_cdf(a, x): the regularised lower incomplete gamma function."""

    nargs = 2


class gamma_sf(Special):
    """1 - gamma_cdf(a, x)."""

    nargs = 2


class gamma_quantile(Special):
    """gamma_quantile(a, p): the inverse of gamma_cdf."""

    nargs = 2
    is_positive = True


class gamma_isf(Special):
    """gamma_isf(a, p): the inverse of gamma_sf."""

    nargs = 2
    is_positive = True


class beta_cdf(Special):
    """beta_cdf(a, b, x): the regularised incomplete beta function."""

    nargs = 3


class beta_quantile(Special):
    """beta_quantile(a, b, p): the inverse of beta_cdf."""

    nargs = 3
    is_positive = True
