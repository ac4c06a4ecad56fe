"""Functions that sympy lacks, and forms of known ones that stay finite far in the tails.

Each is one subclass of `Special`, and a compiled routine of the same name in `templates/support`.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import Any, ClassVar

import mpmath
import numpy as np
import sympy as sp
from scipy import special

from gascompile.errors import DeclarationError

Array = np.ndarray
Partials = tuple[sp.Expr | None, ...]


def no_derivative(call: sp.Function, argument: sp.Expr) -> DeclarationError:
    return DeclarationError(
        f"The model needs a derivative of {type(call).__name__} in {argument}, which cannot be "
        "compiled. Keep that argument out of the links, or make it a number."
    )


class Special(sp.Function):
    """A real function that the compiler emits by name, with all that it knows of it."""

    is_real = True
    value: ClassVar[Callable[..., Array]]  # in numpy
    plain: ClassVar[Callable[..., sp.Expr] | None] = None  # as a reader would write it
    order_argument: ClassVar[int | None] = None  # the argument that counts derivatives
    is_declarable = False  # whether a declaration may use it
    ends = (-inf, inf)  # its values lie between these
    reaches_ends = False
    # The open domain of a strictly monotone function of one argument.
    monotone_on: ClassVar[tuple[float, float] | None] = None

    def partials(self, *args: sp.Expr) -> Partials:
        """The derivative in each argument; None where there is no routine for it."""
        return (None,) * len(args)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        partial = self.partials(*self.args)[argindex - 1]
        if partial is None:
            raise no_derivative(self, self.args[argindex - 1])
        return partial

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return real_value(type(self).value, self.args)


def real_value(routine: Callable[..., Array], args: tuple[sp.Expr, ...]) -> sp.Expr | None:
    """What a numpy routine gives, for sympy's evalf; None unless each argument is a real number."""
    if not all(arg.is_number for arg in args):
        return None
    try:
        numbers = [np.float64(float(arg)) for arg in args]
    except TypeError:
        return None
    with np.errstate(all="ignore"):
        return sp.Float(float(routine(*numbers)))


def central_difference(f: Callable[[Array], Array], at: Array, step: Array | float) -> Array:
    """The derivative, from six values."""
    weights = {1: 45, 2: -9, 3: 1}
    terms = [w * (f(at + i * step) - f(at - i * step)) for i, w in weights.items()]
    return np.sum(terms, axis=0) / (60 * step)


class softplus(Special):
    """log(1 + exp(x))."""

    nargs = 1
    is_positive, ends, monotone_on = True, (0.0, inf), (-inf, inf)
    value = staticmethod(lambda x: np.logaddexp(0.0, x))
    plain = staticmethod(lambda x: sp.log(1 + sp.exp(x)))

    def partials(self, *args: sp.Expr) -> Partials:
        return (expit(*args),)


class log_one_plus(Special):
    """log(1 + x)."""

    nargs = 1
    monotone_on, value = (-1.0, inf), np.log1p
    plain = staticmethod(lambda x: sp.log(1 + x))

    def partials(self, *args: sp.Expr) -> Partials:
        return (1 / (1 + args[0]),)


class expit(Special):
    """1 / (1 + exp(-x))."""

    nargs = 1
    is_positive, ends, monotone_on = True, (0.0, 1.0), (-inf, inf)
    value = special.expit
    plain = staticmethod(lambda x: 1 / (1 + sp.exp(-x)))

    def partials(self, *args: sp.Expr) -> Partials:
        return (self * expit(-args[0]),)


def normal_cdf(x: Any) -> sp.Expr:
    """The standard normal distribution function, for the formulas of a model.

    Parameters
    ----------
    x : sympy expression or number

    Returns
    -------
    sympy expression
        The probability of at most `x`, written with erfc.
    """
    return sp.erfc(-sp.S(x) / sp.sqrt(2)) / 2


class normal_quantile(Special):
    """normal_quantile(p): the inverse of `normal_cdf`, for the formulas of a model.

    Parameters
    ----------
    p : sympy expression or number
        A probability, strictly between 0 and 1.

    Returns
    -------
    sympy expression
    """

    nargs = 1
    is_declarable, monotone_on = True, (0.0, 1.0)
    value = special.ndtri

    def partials(self, *args: sp.Expr) -> Partials:
        return (sp.sqrt(2 * sp.pi) * sp.exp(self**2 / 2),)


class log_erfc(Special):
    """log(erfc(x))."""

    nargs = 1
    ends, monotone_on = (-inf, float(np.log(2))), (-inf, inf)
    value = staticmethod(lambda x: np.log(2) + special.log_ndtr(-np.sqrt(2) * x))
    plain = staticmethod(lambda x: sp.log(sp.erfc(x)))

    def partials(self, *args: sp.Expr) -> Partials:
        return (-2 / sp.sqrt(sp.pi) * sp.exp(-(args[0] ** 2) - self),)


def _log_between(log_cdf: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """For a symmetric law, on the side where the cdf keeps its digits."""
    lower, upper = log_cdf(np.minimum(a, -b)), log_cdf(np.minimum(b, -a))
    return np.where(upper > -np.inf, upper + np.log(-np.expm1(lower - upper)), upper)


class log_erf_between(Special):
    """log_erf_between(a, b): log(erf(b) - erf(a))."""

    nargs = 2
    value = staticmethod(lambda a, b: _log_between(lambda x: log_erfc.value(-x), a, b))
    plain = staticmethod(lambda a, b: sp.log(sp.erf(b) - sp.erf(a)))

    def partials(self, *args: sp.Expr) -> Partials:
        lower, upper = (2 / sp.sqrt(sp.pi) * sp.exp(-(end**2) - self) for end in args)
        return -lower, upper


def _t_log_density(x: sp.Expr, nu: sp.Expr) -> sp.Expr:
    constant = sp.loggamma((nu + 1) / 2) - sp.loggamma(nu / 2) - sp.log(sp.pi * nu) / 2
    return constant - (nu + 1) / 2 * sp.log(1 + x**2 / nu)


def _t_density(x: sp.Expr, nu: sp.Expr) -> sp.Expr:
    return sp.exp(_t_log_density(x, nu))


class t_cdf(Special):
    """t_cdf(x, nu): the distribution function of the Student t, for the formulas of a model.

    Parameters
    ----------
    x : sympy expression or number
        A value of the t with location 0 and scale 1, whose variance is nu / (nu - 2).
    nu : sympy expression or number
        The degrees of freedom, above 0.

    Returns
    -------
    sympy expression
        The probability of at most `x`.
    """

    nargs = 2
    is_declarable, is_positive, ends = True, True, (0.0, 1.0)
    value = staticmethod(lambda x, nu: special.stdtr(nu, x))

    def partials(self, *args: sp.Expr) -> Partials:
        return _t_density(*args), t_cdf_dnu(*args)


class t_quantile(Special):
    """t_quantile(p, nu): the inverse of `t_cdf`, for the formulas of a model.

    Parameters
    ----------
    p : sympy expression or number
        A probability, strictly between 0 and 1.
    nu : sympy expression or number
        The degrees of freedom, above 0.

    Returns
    -------
    sympy expression
        The quantile of the t with location 0 and scale 1.
    """

    nargs = 2
    is_declarable = True
    value = staticmethod(lambda p, nu: special.stdtrit(nu, p))

    def partials(self, *args: sp.Expr) -> Partials:
        nu = args[1]
        in_p = sp.exp(-_t_log_density(self, nu))
        return in_p, -t_cdf_dnu(self, nu) * in_p


class t_cdf_dnu(Special):
    """The derivative of t_cdf in nu."""

    nargs = 2

    @staticmethod
    def value(x: Array, nu: Array) -> Array:
        tail = special.stdtr(nu, -np.abs(x))  # which keeps its digits
        of_log = central_difference(lambda n: log_t_cdf.value(-np.abs(x), n), nu, nu / 200)
        return np.where(tail > 1e-250, -np.sign(x) * tail * of_log, 0.0)

    def partials(self, *args: sp.Expr) -> Partials:
        nu = sp.Dummy(positive=True)
        return _t_density(args[0], nu).diff(nu).xreplace({nu: args[1]}), t_cdf_dnu2(*args)


class t_cdf_dnu2(Special):
    """The second derivative of t_cdf in nu."""

    nargs = 2

    @staticmethod
    def value(x: Array, nu: Array) -> Array:
        return central_difference(lambda n: t_cdf_dnu.value(x, n), nu, nu / 100)


class log_t_cdf(Special):
    """log(t_cdf(x, nu))."""

    nargs = 2
    value = staticmethod(lambda x, nu: np.log(special.stdtr(nu, x)))
    plain = staticmethod(lambda x, nu: sp.log(t_cdf(x, nu)))

    def partials(self, *args: sp.Expr) -> Partials:
        return sp.exp(_t_log_density(*args) - self), t_cdf_dnu(*args) * sp.exp(-self)


class log_t_between(Special):
    """log_t_between(a, b, nu): log(t_cdf(b, nu) - t_cdf(a, nu))."""

    nargs = 3
    value = staticmethod(lambda a, b, nu: _log_between(lambda x: log_t_cdf.value(x, nu), a, b))
    plain = staticmethod(lambda a, b, nu: sp.log(t_cdf(b, nu) - t_cdf(a, nu)))

    def partials(self, *args: sp.Expr) -> Partials:
        a, b, nu = args
        lower, upper = (sp.exp(_t_log_density(end, nu) - self) for end in (a, b))
        return -lower, upper, (t_cdf_dnu(b, nu) - t_cdf_dnu(a, nu)) * sp.exp(-self)


def _debye(v: Array, x: Array, sign: int) -> Array:
    """Debye's expansion, for where scipy overflows or gives up."""
    root = np.hypot(v, x)
    exponent = root + v * np.log(x / (v + root)) + (3 - 5 * (v / root) ** 2) / (24 * root)
    return sign * exponent - np.log(root) / 2


class log_besseli(Special):
    """log(besseli(v, x))."""

    nargs = 2
    plain = staticmethod(lambda v, x: sp.log(sp.besseli(v, x)))

    @staticmethod
    def value(v: Array, x: Array) -> Array:
        scaled = np.log(special.ive(v, x)) + x
        large_order = _debye(v, x, 1) - np.log(2 * np.pi) / 2
        return np.where(np.isfinite(scaled) | (x <= 0), scaled, large_order)

    def partials(self, *args: sp.Expr) -> Partials:
        v, x = args
        return log_besseli_dv(v, x), v / x + sp.exp(log_besseli(v + 1, x) - self)


class log_besselk(Special):
    """log(besselk(v, x))."""

    nargs = 2
    plain = staticmethod(lambda v, x: sp.log(sp.besselk(v, x)))

    @classmethod
    def eval(cls, v: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        return cls(-v, x) if v.is_number and v < 0 else None

    @staticmethod
    def value(v: Array, x: Array) -> Array:
        scaled = np.log(special.kve(v, x)) - x
        large_order = _debye(np.abs(v), x, -1) + np.log(np.pi / 2) / 2
        return np.where(np.isfinite(scaled) | (x <= 0), scaled, large_order)

    def partials(self, *args: sp.Expr) -> Partials:
        v, x = args
        return log_besselk_dv(v, x), -v / x - sp.exp(log_besselk(v - 1, x) - self)


def _mixed_partial(log_bessel: type[Special], v: sp.Expr, x: sp.Expr, n: sp.Expr | int) -> sp.Expr:
    """Its derivative once in the argument, and n times in the order."""
    order, point = sp.Dummy(real=True), sp.Dummy(positive=True)
    return log_bessel(order, point).fdiff(2).diff(order, n).xreplace({order: v, point: x})


class _FurtherInOrder(Special):
    """Of (v, x, n): the second or the third derivative of a log-Bessel function in its order."""

    nargs, order_argument = 3, 2
    of: ClassVar[type[Special]]

    @classmethod
    def value(cls, v: Array, x: Array, n: Array) -> Array:
        if not n:
            return cls.of.value(v, x)
        return central_difference(lambda u: cls.value(u, x, n - 1), v, 0.02)

    def partials(self, *args: sp.Expr) -> Partials:
        v, x, n = args
        return self.func(v, x, 3) if n == 2 else None, _mixed_partial(self.of, v, x, n), None


class log_besseli_dvn(_FurtherInOrder):
    of = log_besseli


class log_besselk_dvn(_FurtherInOrder):
    of = log_besselk


class _OnceInOrder(Special):
    """Of (v, x): the derivative of a log-Bessel function in its order."""

    nargs = 2
    further: ClassVar[type[_FurtherInOrder]]

    @classmethod
    def value(cls, v: Array, x: Array) -> Array:
        return central_difference(lambda u: cls.further.of.value(u, x), v, 0.004)

    def partials(self, *args: sp.Expr) -> Partials:
        return self.further(*args, 2), _mixed_partial(self.further.of, args[0], args[1], 1)


class log_besseli_dv(_OnceInOrder):
    further = log_besseli_dvn


class log_besselk_dv(_OnceInOrder):
    further = log_besselk_dvn


class zeta_derivative(Special):
    """zeta_derivative(s, n): the nth derivative of Riemann's zeta function, for n up to 3."""

    nargs, order_argument = 2, 1

    value = np.vectorize(
        lambda s, n: float(mpmath.zeta(s, 1, int(n))) if 1 < s < 1000 else 0.0 if s > 1 else np.nan
    )

    def partials(self, *args: sp.Expr) -> Partials:
        s, order = args
        return zeta_derivative(s, order + 1) if order < 3 else None, None


class gamma_cdf(Special):
    """gamma_cdf(a, x): the regularised lower incomplete gamma function."""

    nargs, ends, reaches_ends, value = 2, (0.0, 1.0), True, special.gammainc


class gamma_sf(Special):
    """1 - gamma_cdf(a, x)."""

    nargs, ends, reaches_ends, value = 2, (0.0, 1.0), True, special.gammaincc


class gamma_quantile(Special):
    """gamma_quantile(a, p): the inverse of gamma_cdf."""

    nargs, is_positive, ends, value = 2, True, (0.0, inf), special.gammaincinv


class gamma_isf(Special):
    """gamma_isf(a, p): the inverse of gamma_sf."""

    nargs, is_positive, ends, value = 2, True, (0.0, inf), special.gammainccinv


class beta_cdf(Special):
    """beta_cdf(a, b, x): the regularised incomplete beta function."""

    nargs, ends, reaches_ends, value = 3, (0.0, 1.0), True, special.betainc


class beta_quantile(Special):
    """beta_quantile(a, b, p): the inverse of beta_cdf."""

    nargs, is_positive, ends, value = 3, True, (0.0, 1.0), special.betaincinv


SPECIAL: dict[str, type[Special]] = {
    name: kind
    for name, kind in list(globals().items())
    if isinstance(kind, type) and issubclass(kind, Special) and name.islower() and name[0] != "_"
}
