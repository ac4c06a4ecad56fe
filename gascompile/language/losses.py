"""What a declaration with a loss may not ask for."""

from __future__ import annotations

import sympy as sp

from gascompile.errors import DeclarationError, needs_density
from gascompile.language.declaration import Declaration
from gascompile.language.symbols import expect


def check_loss(model: Declaration) -> None:
    if model.loss is None:
        return
    if model.is_shaped or model.margins is not None:
        raise DeclarationError(
            "A model with a loss cannot have vectors, matrices or constant(). Write it in scalars."
        )
    if any(symbol.name == "loss" for symbol in model._symbols):
        raise DeclarationError("The name loss is a column of this model's filter; choose another.")
    faults = [
        (f"scaling={scaling!r}", "Use 'unit', or a formula such as the inverse of the curvature.")
        for scaling in model.scaling.values()
        if isinstance(scaling, str) and scaling != "unit"
    ]
    if sp.Tuple(*model.driver.values(), *model.update.values()).has(expect):
        faults.append(("expect()", "Leave it out, or put a parameter in its place."))
    if model.normalize:
        faults.append(("normalize=True", "Leave it out, or give minus the loss as logpdf."))
    if model.leverage:
        faults.append(("leverage", "Write the asymmetry into a driver or an update."))
    for what, remedy in faults:
        raise DeclarationError(needs_density(what, remedy))
