"""The entry point."""

from __future__ import annotations

from typing import Any

from gascompile.api.model import CompiledModel
from gascompile.runtime.declarations import load_kernels


def compile(model: Any, **changes: Any) -> CompiledModel:
    """Compile a catalogue name, the path of a declaration, or a Model.

    Keywords replace those of Model, each as a whole, as text or sympy. A new name in a link is a
    new state, unless `parameters=` or `covariates=` lists it.
    """
    if isinstance(model, CompiledModel):
        return (
            CompiledModel(load_kernels(model.declaration, changes)[0], model.name)
            if changes
            else model
        )
    return CompiledModel(*load_kernels(model, changes))
