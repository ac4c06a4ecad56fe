"""The fields of a declaration, as the checks and the derivation read them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from gascompile.language.shapes import ArrayFunction
from gascompile.language.symbols import Declared


class Declaration:
    """A frozen record. `Model` fills it from the user's arguments, and checks it."""

    logpdf: sp.Expr
    links: Mapping[Declared, sp.Expr]
    scaling: Mapping[Declared, str | sp.Expr]
    driver: Mapping[Declared, sp.Expr]
    update: Mapping[Declared, sp.Expr]
    lags: tuple[int, int]
    regressors: Mapping[Declared, tuple[Declared, ...]]
    require: tuple[sp.Rel, ...]
    normalize: bool
    pooled: tuple[str, ...]
    margins: sp.Expr | None
    loss: sp.Expr | None  # if there is one, `logpdf` is minus it
    implicit: Any  # these keywords are as `keywords.read` leaves them
    fractional: Any
    leverage: Any
    components: Any
    ar: int
    trend: Any
    seasonal: Any
    _names: Mapping[str, sp.Expr]  # of parts of the formulas, for printing
    _symbols: tuple[Declared, ...]  # in the order of their declaration

    @property
    def is_shaped(self) -> bool:
        """Whether it has a vector, a matrix, a size or a constant."""
        formulas = self.logpdf, *self.links.values(), *self.driver.values(), *self.update.values()
        has_symbols = any(s.shape or s.role in ("size", "constant") for s in self._symbols)
        return has_symbols or any(formula.has(ArrayFunction) for formula in formulas)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Model cannot change; make a variant with gascompile.compile.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)


def with_role(model: Declaration, role: str) -> tuple[Declared, ...]:
    """The model's symbols with this role, in the order of their declaration."""
    return tuple(s for s in model._symbols if s.role == role)
