"""The symbols of a declaration: sympy symbols that know their role and their domain."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from itertools import count
from typing import Any

import sympy as sp

from gascompile.errors import DeclarationError
from gascompile.language.random_variables import is_random_variable, range_of
from gascompile.language.shapes import Indexable, Shape, shape_text

MAX_LAG = 400
MAX_LENGTH = 200  # of a whole number in a shape: the checks of a declaration run at that length
_KINDS = {"covariance": 2, "correlation": 2, "zero_sum": 1, "ranking": 1}  # with their axes

# sympy's cache may swap a symbol for an equal, older one, so the order cannot live on the symbol.
_clock = count()
_declared_at: dict[Declared, int] = {}


class Declared(sp.Symbol):
    """A real sympy symbol that knows its role and its domain.

    Made by `observed`, `parameter`, `state`, `covariate`, `constant`, `size` and `lag`.

    Attributes
    ----------
    name : str
    role : str
        "observed", "parameter", "state", "covariate", "constant", "size" or "lag".
    low, high : sympy expression
        The ends of the domain or the support; -oo and oo where there are none.
    discrete : bool
        Whether it is an observation that takes whole numbers only.
    guess : float or None
        A parameter's first value in a search.
    source : Declared or None
        The observation of which it is a lag.
    steps : int
        By how many rows it lags; 0 if it is no lag.
    shape : tuple
        Sizes and whole numbers; empty for a scalar.
    levels : Declared or None
        The size that a covariate's labels count.
    atoms_at : tuple
        The values at which a continuous observation has a point mass.
    """

    _FIELDS = ("role", "low", "high", "discrete", "guess", "source", "steps", "shape")
    __slots__ = ("_identity", "_kind", "levels", "atoms_at", *_FIELDS)

    def __new__(
        cls,
        name: str,
        role: str,
        low: sp.Expr = -sp.oo,
        high: sp.Expr = sp.oo,
        discrete: bool = False,
        guess: float | None = None,
        source: Declared | None = None,
        steps: int = 0,
        shape: Shape = (),
        kind: str | None = None,
        levels: Declared | None = None,
        atoms_at: tuple[sp.Expr, ...] = (),
    ) -> Declared:
        low, high = sp.S(low), sp.S(high)
        facts = {"real": True}
        if discrete and role == "observed":
            facts["integer"] = True
        if low.is_nonnegative:
            facts["positive" if role == "parameter" or low.is_positive else "nonnegative"] = True
        elif high.is_nonpositive and role == "parameter":
            facts["negative"] = True
        self = sp.Symbol.__xnew__(Shaped if shape and cls is Declared else cls, name, **facts)
        self.role, self.low, self.high, self.discrete = role, low, high, discrete
        self.guess, self.source, self.steps = guess, source, steps
        inner = sorted(s._identity for s in _declared_in(low, high, source))
        self._identity = repr((name, role, str(low), str(high), discrete, guess, steps, inner))
        self.shape, self._kind, self.levels = shape, kind, levels
        self._identity += repr((shape, kind, levels)) if shape or levels else ""
        self.atoms_at = atoms_at
        self._identity += repr(atoms_at) if atoms_at else ""
        return self

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, self._identity)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        fields = ("name", *self._FIELDS, "_kind", "levels", "atoms_at")
        return Declared, tuple(getattr(self, field) for field in fields)

    @classmethod
    def class_key(cls) -> tuple[int, int, str]:
        return 2, 0, "Symbol"  # sort and print among plain symbols


class Shaped(Indexable, Declared):
    """A vector or a matrix."""

    __slots__ = ()


def kind_of(symbol: sp.Basic) -> str | None:
    """The `kind=` of its declaration. sympy has its own use for an attribute of that name."""
    return getattr(symbol, "_kind", None)


def numeric_ends(symbol: Declared) -> tuple[float, float]:
    """Its low and its high, with an infinity in place of one that is a formula."""
    low, high = symbol.low, symbol.high
    return float(low if low.is_number else -sp.oo), float(high if high.is_number else sp.oo)


def _declared_in(*expressions: sp.Expr | None) -> set[Declared]:
    return {s for e in expressions if e is not None for s in e.atoms(Declared)}


def declaration_order(symbol: Declared) -> tuple[float, str]:
    """A sort key that puts symbols in the order of their latest declaration."""
    return _declared_at.get(symbol, math.inf), symbol.name


def exact(expression: sp.Basic) -> sp.Basic:
    """Replace each float by the number that was meant, so that 0.5 * x and x / 2 are one model."""
    floats = expression.atoms(sp.Float)
    if any(map(_is_extreme, floats)):
        expression = expression.replace(lambda node: node.is_Mul, _rejoined)
    return expression.xreplace({x: _meant(float(x)) for x in floats})


def _is_extreme(x: sp.Expr) -> bool:
    return bool(x.is_Float and x and not 1e-100 < abs(x) < 1e100)


def _rejoined(product: sp.Mul) -> sp.Expr:
    """sympy writes exp(1e4 - v) as 8.8e4342 exp(-v), which no double can hold."""
    number, rest = product.as_coeff_Mul()
    powers = [factor for factor in sp.Mul.make_args(rest) if isinstance(factor, sp.exp)]
    if not _is_extreme(number) or not powers:
        return product
    shift = sp.Rational(f"{float(sp.log(abs(number))):.14g}")
    return sp.sign(number) * rest / powers[0] * sp.exp(powers[0].args[0] + shift)


def _meant(x: float) -> sp.Expr:
    if not math.isfinite(x):
        return sp.S(x)
    for unit in (sp.S.One, sp.pi):
        ratio = Fraction(x / float(unit)).limit_denominator(1000)
        if float(ratio) * float(unit) == x:
            return sp.Rational(ratio.numerator, ratio.denominator) * unit
    return sp.Rational(repr(x))


def _bound(name: str, value: object, default: sp.Expr, symbolic: bool) -> sp.Expr:
    if value is None:
        return default
    try:
        bound = exact(sp.sympify(value, strict=True))
    except sp.SympifyError:
        bound = None
    if not isinstance(bound, sp.Expr) or bound is sp.nan or bound.is_extended_real is False:
        raise DeclarationError(
            f"The bound {value!r} of {name} is no real number; give one or None."
        )
    if bound.free_symbols and not symbolic:
        raise DeclarationError(
            f"The bound {bound} of the parameter {name} is not a number. "
            "To tie parameters together, put an inequality in Model(require=[...])."
        )
    return bound


def checked_shape(name: str, shape: Any) -> Shape:
    """From a size, a whole number, or one or two of them in a tuple."""
    lengths = () if shape is None else shape if isinstance(shape, tuple | list) else (shape,)
    usable = [has_role(n, "size") or (hasattr(n, "__index__") and n >= 1) for n in lengths]
    if len(lengths) > 2 or not all(usable):
        raise DeclarationError(
            f"{name} cannot have the shape {shape!r}. Give a size(), a whole number of 1 or more, "
            "or a pair of them."
        )
    if any(not has_role(n, "size") and n > MAX_LENGTH for n in lengths):
        raise DeclarationError(
            f"{name} has the shape {shape!r}, and a whole number there may be up to {MAX_LENGTH}. "
            "Use a size(), which the data or the constants then give."
        )
    return tuple(n if has_role(n, "size") else sp.Integer(n.__index__()) for n in lengths)


def _check_kind(name: str, role: str, shape: Shape, kind: Any) -> None:
    kinds = [k for k in _KINDS if role == "observed" or k != "ranking"]
    if kind not in kinds:
        raise DeclarationError(
            f"{name} cannot be of kind {kind!r}. Use one of: {', '.join(kinds)}."
        )
    if len(shape) != _KINDS[kind] or len(set(shape)) > 1:
        raise DeclarationError(
            f"{name} is of kind {kind}, but its shape is {shape_text(shape)}. "
            f"Give it shape={'(n, n)' if _KINDS[kind] == 2 else 'n'}."
        )
    if (role, kind) == ("state", "correlation"):
        raise DeclarationError(
            f'An update would not keep the diagonal of {name} at 1. Give it kind="covariance", and '
            f"link correlation({name})."
        )


def declared(symbol: Declared) -> Declared:
    """The symbol, with now as its time of declaration."""
    _declared_at[symbol] = next(_clock)
    return symbol


def _declare(
    name: str, role: str, low: object = None, high: object = None, shape: Any = None, **more: Any
) -> Declared:
    is_column = role in ("observed", "covariate")
    usable = isinstance(name, str) and (name.isprintable() if is_column else name.isidentifier())
    if not usable or not name.strip():
        raise DeclarationError(
            f"{name!r} cannot name a {role} symbol: use letters, digits and underscores."
        )
    lower = _bound(name, low, -sp.oo, role == "observed")
    upper = _bound(name, high, sp.oo, role == "observed")
    if lower.is_number and upper.is_number and not lower < upper:
        raise DeclarationError(f"{name} has low={lower} and high={upper}: make low the smaller.")
    shape = checked_shape(name, shape)
    if more.get("kind") is not None:
        _check_kind(name, role, shape, more["kind"])
    return declared(Declared(name, role, lower, upper, shape=shape, **more))


def size(name: str) -> Declared:
    """Declare a length that the data or the parameters give, so one compilation serves them all.

    Parameters
    ----------
    name : str
        Letters, digits and underscores, as in a Python name.

    Returns
    -------
    sympy.Symbol
        For `shape=` and `levels=`. In a formula it is a number.
    """
    return _declare(name, "size", 1)


def constant(name: str, shape: Any = None, kind: str | None = None) -> Declared:
    """Declare a known number or array, which `compile(model, constants={name: ...})` gives.

    Parameters
    ----------
    name : str
        Letters, digits and underscores, as in a Python name.
    shape, kind
        As for `parameter`.

    Returns
    -------
    sympy.Symbol
    """
    return _declare(name, "constant", shape=shape, kind=kind)


def observed(
    name: str,
    low: Any = None,
    high: Any = None,
    discrete: bool = False,
    shape: Any = None,
    kind: str | None = None,
    atoms: Any = (),
) -> Declared:
    """Declare an observation and its support: a number, a vector or a matrix for each row.

    Parameters
    ----------
    name : str
        Any printable text. With several observations, it names the column of the data.
    low, high : number or sympy expression, optional
        The ends of the support; None for no end. They may hold parameters, covariates, lags and
        the observations declared before. An end belongs to the support if the observation is
        discrete, or if the log-density is finite there. An end may move with a linked parameter
        if the score still has mean 0, and may be a Piecewise in the sign of one parameter.
    discrete : bool
        Whether it takes whole numbers only. The log-density is then the log of a probability.
    shape, kind
        As for `parameter`. A vector may also be a "ranking": each element's place, from 1.
    atoms : list of numbers or formulas in covariates, optional
        Values that a continuous observation takes with a probability of their own. There the
        log-density is the log of that probability: write it with Piecewise and Eq.

    Returns
    -------
    sympy.Symbol

    Raises
    ------
    DeclarationError
        If the name is unusable, the ends are no real numbers in order, or an atom lies outside.
    """
    more = {"discrete": bool(discrete), "kind": kind, "atoms_at": _atoms(name, atoms)}
    symbol = _declare(name, "observed", low, high, shape, **more)
    _check_atoms(symbol)
    for bound in (symbol.low, symbol.high):
        if discrete and bound.is_number and bound.is_finite and not bound.is_integer:
            raise DeclarationError(f"{name} is discrete, so make its bound {bound} a whole number.")
    return symbol


def _atoms(name: str, atoms: Any) -> tuple[sp.Expr, ...]:
    listed = [] if atoms is None else atoms
    listed = (
        list(listed) if isinstance(listed, Iterable) and not isinstance(listed, str) else [atoms]
    )
    found = []
    for atom in listed:
        try:
            value = exact(sp.sympify(atom, strict=True))
        except sp.SympifyError:
            value = None
        if not isinstance(value, sp.Expr) or value.has(sp.nan, sp.oo, -sp.oo, sp.zoo, sp.I):
            raise DeclarationError(
                f"The atom {atom!r} of {name} is no finite number. Give a list such as atoms=[0]."
            )
        for symbol in sorted(value.free_symbols, key=str):
            if not has_role(symbol, "covariate", "lag"):
                raise DeclarationError(
                    f"The atom {value} of {name} holds {symbol}, so the data could not tell which "
                    "rows lie on it. Make it a number, or a formula in covariates."
                )
        found.append(value)
    return tuple(sorted(set(found), key=sp.default_sort_key))


def _check_atoms(y: Declared) -> None:
    if y.atoms_at and y.discrete:
        raise DeclarationError(
            f"{y} is discrete, so each of its values has a probability already. Leave out atoms=."
        )
    for atom in y.atoms_at:
        if (atom - y.low).is_extended_negative or (y.high - atom).is_extended_negative:
            raise DeclarationError(
                f"The atom {atom} of {y} lies outside its support, from {y.low} to {y.high}. "
                "Move the atom, or widen the support with low= and high=."
            )


def observation_of(variable: Any) -> Declared:
    """The observation that a sympy.stats variable stands for."""
    return observed(*range_of(variable))


def parameter(
    name: str,
    low: Any = None,
    high: Any = None,
    guess: Any = None,
    shape: Any = None,
    kind: str | None = None,
) -> Declared:
    """Declare a parameter. It is a constant to estimate, unless a link makes it move.

    Parameters
    ----------
    name : str
        Letters, digits and underscores, as in a Python name.
    low, high : number, optional
        The ends of its open domain; None for no end. The compiler relies on them for signs. An
        inequality between parameters belongs in `Model(require=...)`.
    guess : float, optional
        A typical value, from which the search starts.
    shape : size, int or a pair of them, optional
        For a vector or a matrix. The ends and the guess then hold for each element.
    kind : {"covariance", "correlation", "zero_sum"}, optional
        A symmetric, positive definite matrix; one with a diagonal of ones too; a vector with sum 0.

    Returns
    -------
    sympy.Symbol

    Raises
    ------
    DeclarationError
        If the name is unusable, the ends are no numbers in order, or the guess lies outside them.
    """
    if guess is not None:
        guess = float(_bound(name, guess, sp.nan, symbolic=False))
    symbol = _declare(name, "parameter", low, high, shape, guess=guess, kind=kind)
    if guess is not None and not float(symbol.low) <= guess <= float(symbol.high):
        raise DeclarationError(
            f"The guess {guess:g} for {name} lies outside its domain "
            f"({symbol.low}, {symbol.high}); move it inside or leave it out."
        )
    return symbol


def state(name: str, shape: Any = None, kind: str | None = None) -> Declared:
    """Declare a state: the f of the recursion, which links turn into moving parameters.

    Parameters
    ----------
    name : str
        Letters, digits and underscores, as in a Python name.
    shape, kind
        As for `parameter`. The `omega` of its recursion has the same.

    Returns
    -------
    sympy.Symbol
    """
    return _declare(name, "state", shape=shape, kind=kind)


def covariate(
    name: str, shape: Any = None, levels: Any = None, kind: str | None = None
) -> Declared:
    """Declare a covariate: a value that is known before the observation of the same row.

    Parameters
    ----------
    name : str
        The name of its column in the `x` of `fit`, `filter` and the rest.
    shape, kind
        As for `parameter`.
    levels : size, optional
        Makes it a column of labels, which can index a vector, as in f[home]. The distinct labels of
        all such columns give the size, and name its elements.

    Returns
    -------
    sympy.Symbol
    """
    if levels is not None and (shape is not None or not has_role(levels, "size")):
        raise DeclarationError(f"For labels, give {name} levels=size(...), and no shape.")
    return _declare(name, "covariate", shape=shape, kind=kind, levels=levels)


def has_role(symbol: object, *roles: str) -> bool:
    """Whether this is a declared symbol with one of the roles."""
    return isinstance(symbol, Declared) and symbol.role in roles


def lag(y: Declared, k: int = 1) -> Declared:
    """A past observation, as a symbol. The likelihood conditions on the first k rows.

    Parameters
    ----------
    y : sympy.Symbol
        Made by `observed` or by sympy.stats. For past states and scores, use `Model(lags=...)`.
    k : int
        How many rows earlier, from 1 to 400.

    Returns
    -------
    sympy.Symbol
        Named as in y_lag1.

    Raises
    ------
    DeclarationError
        If `y` is no observation, or `k` is out of range.
    """
    y = observation_of(y) if is_random_variable(y) else y
    if not has_role(y, "observed"):
        raise DeclarationError(
            f"lag({y}) needs an observed symbol. For past states and scores use Model(lags=...)."
        )
    if not hasattr(k, "__index__") or not 1 <= k <= MAX_LAG:
        raise DeclarationError(f"lag({y}, {k}): the lag must be a whole number, 1 to {MAX_LAG}.")
    low = y.low if y.low.is_number else -sp.oo
    high = y.high if y.high.is_number else sp.oo
    form = {"shape": y.shape, "kind": kind_of(y)}
    return Declared(f"{y.name}_lag{k}", "lag", low, high, source=y, steps=int(k), **form)


class score(sp.Function):
    """score(f): the scaled score of a state, for a driver or an update.

    Parameters
    ----------
    f : sympy.Symbol
        Made by `state`. Its scaling is that of `Model(scaling=...)`.

    Returns
    -------
    sympy expression

    Raises
    ------
    DeclarationError
        If `f` is no state.
    """

    nargs = 1
    is_real = True
    __getitem__, __iter__, _iterable = Indexable.__getitem__, None, False

    @classmethod
    def eval(cls, f: sp.Expr) -> None:
        if not has_role(f, "state"):
            raise DeclarationError(f"score({f}) needs a state: give it one made by state(name).")


class expect(sp.Function):
    """expect(g): the conditional mean of g under the model's density, for a driver or an update.

    Parameters
    ----------
    g : sympy expression
        In the observations, scores and any other symbols. `compile` refuses one with no mean.

    Returns
    -------
    sympy expression
    """

    nargs = 1
    is_real = True
