"""Which program each kernel of a model with arrays is."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from gascompile.errors import DataError
from gascompile.ir.program import Program
from gascompile.language.array_functions import Total, filled
from gascompile.language.shapes import shape_of
from gascompile.language.symbols import lag
from gascompile.shaped.compiling import programs
from gascompile.shaped.compiling.programs import Record
from gascompile.shaped.compiling.quantities import quantity
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.derivation.indexed import Steps, steps_of
from gascompile.shaped.derivation.long_run import long_run
from gascompile.shaped.formulas.nodes import holds, substituted
from gascompile.shaped.signature import SEEN


def _steps(derived: Derived, mode: str, names: Sequence[str]) -> Steps:
    """The mode says whether elements are "missing", and whether the states are "static" inputs."""
    row = derived.row(derived.signature.mask if "missing" in mode else None)
    formulas = [quantity(derived, row, name.removeprefix("sum.")) for name in names]
    return Steps((), tuple(formulas)) if "static" in mode else steps_of(row.updates, formulas)


def _records(names: Sequence[str], steps: Steps) -> list[Record]:
    pairs = zip(names, steps.formulas, strict=True)
    return [Record(name, shape_of(x), name.startswith("sum.")) for name, x in pairs]


def filtering(derived: Derived, mode: str, *names: str) -> Program:
    steps = _steps(derived, mode, names)
    return programs.filtering(steps, _records(names, steps))


def gradient(derived: Derived, mode: str, held: str = "") -> Program:
    """With `held` as "margins", it leaves out their parameters and their states."""
    signature, steps = derived.signature, _steps(derived, mode, ["term"])
    wrt = [*signature.parameters, *(signature.states if "static" in mode else ())]
    still = derived.margin_symbols if held else ()
    # The guard of the domain has no derivative.
    term = steps.formulas[0]
    smooth = _steps(derived, mode, ["smooth"]).formulas[0] if derived.fault != 0 else term
    return programs.gradient(steps, smooth, [s for s in wrt if s not in still], still)


def simulation(derived: Derived, mode: str, *names: str) -> Program:
    """A name that starts with "sum." is added up over the paths."""
    if derived.draws is None:
        raise DataError(
            "This density has no known form from which to draw, so it cannot be simulated or "
            "forecast. Draws are known for independent elements, elliptical densities and copulas, "
            "Wishart and Dirichlet laws and their relatives, and rankings chosen place by place."
        )
    row, known = derived.row(), {**derived.draws, SEEN: sp.S.One}
    updates = dict(row.updates)
    for past in derived.signature.all_lags:
        updates[past] = lag(past.source, past.steps - 1) if past.steps > 1 else past.source
    formulas = [substituted(quantity(derived, row, n.removeprefix("sum.")), known) for n in names]
    steps = steps_of({f: substituted(x, known) for f, x in updates.items()}, formulas)
    return programs.simulation(steps, _records(names, steps))


def resting(derived: Derived, name: str, with_gradient: str = "") -> Program:
    """A state's long-run mean, as the "level" of one row whose covariates are their means. Its
    gradient takes the adjoint under the state's name."""
    (f,) = (f for f in derived.states if f.name == name)
    found = long_run(derived.signature, f, None)
    assert found is not None
    level = filled(found.level, f.shape)
    if not with_gradient:
        return programs.filtering(Steps((), (level,)), [Record("level", f.shape)])
    wrt = [s for s in derived.signature.parameters if holds(level, s)]
    return programs.gradient(Steps((), (sp.S.Zero,)), Total(level * f, *f.shape), wrt)


PROGRAMS = {"filter": filtering, "gradient": gradient, "simulate": simulation, "resting": resting}
