"""The driver: which program each kernel is, and which passes it goes through.

Model -> DerivedModel -> Program -> passes -> a back end -> Kernels, or the generated package
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

from gascompile import passes, programs
from gascompile.backends.native.engine import register_width
from gascompile.derivation.derived import DerivedModel
from gascompile.derivation.own_names import with_own_names
from gascompile.ir.program import Program
from gascompile.ir.verifier import verify

PLAIN = passes.expand_histories, passes.tabulate, passes.hoist
TUNED = (
    passes.expand_histories,
    passes.logs_of_products,
    passes.tabulate,
    passes.reduce_strength,
    passes.expand_arrays,
)


def through(program: Program, *steps: Callable[[Program], Program]) -> Program:
    return verify(reduce(lambda done, step: step(done), steps, program))


def _objective(model: DerivedModel, start: str) -> Program:
    return programs.objective(model.static if start == "static" else model.recursion, start)


def _is_small(objective: Program) -> bool:
    """With long memory, each derivative that is carried forward costs a sum over the past."""
    return passes.is_small(objective) and not passes.remembers(objective)


def _gradient(objective: Program, outer: bool = False) -> Program:
    if outer or _is_small(objective):  # only forward mode has each row's score
        return passes.forward(objective, chained=["initial"], outer=outer)
    return passes.reverse(objective, chained=["initial"])


# What a batch can give besides the values.
DERIVATIVES: dict[str, Callable[[Program], Program]] = {
    "none": lambda objective: objective,
    "gradient": _gradient,
    "outer": lambda objective: _gradient(objective, outer=True),
    "hessian": passes.hessian,
    "product": lambda objective: passes.reverse(passes.directional(objective), chained=["initial"]),
}


def _batch(program: Program, lanes: bool = False) -> Program:
    tuned, width = through(program, *TUNED), register_width()
    if lanes and passes.fits_in_lanes(tuned):
        return through(tuned, partial(passes.side_by_side, width=width), passes.hoist)
    return through(tuned, partial(passes.split_scans, width=width), passes.hoist, passes.in_turn)


def second_order(model: DerivedModel) -> str:
    """The entry of `DERIVATIVES` that gives the model's exact Hessian, or "none"."""
    objective = programs.objective(model.recursion)
    if not passes.has_second_derivatives(objective):
        return "none"
    is_cheap = _is_small(objective) and not passes.has_dear_second_derivatives(objective)
    return "hessian" if is_cheap else "product"


# Each takes the derived model, and then the options with which the runtime asks for it.
KERNELS: dict[str, Callable[..., Program]] = {
    "first_outside": lambda m: through(programs.first_outside(m.recursion), *PLAIN),
    "long_run": lambda m: through(programs.long_run(m)),
    "filter": lambda m, *further: through(programs.filter(m.recursion, further), *PLAIN),
    "loglik": lambda m: through(programs.objective(m.recursion), *TUNED, passes.hoist),
    "gradient": lambda m: through(_gradient(_objective(m, "given")), *TUNED, passes.hoist),
    "prepare": lambda m: through(programs.preparation(m), passes.in_turn),
    "long_run_curvature": lambda m: through(programs.long_run_curvature(m), passes.in_turn),
    "batch": lambda m, start, what, lanes: _batch(DERIVATIVES[what](_objective(m, start)), lanes),
    "lyapunov": lambda m, *batch: through(
        programs.lyapunov(m.recursion), *PLAIN, *[passes.in_turn] * len(batch)
    ),
    "pointwise": lambda m, quantity: through(programs.pointwise(m, quantity), *PLAIN),
    "simulate": lambda m: through(programs.simulation(m), *PLAIN),
    "euler": lambda m, with_sums: through(programs.euler(m, with_sums), *PLAIN),
}


def package_programs(model: DerivedModel) -> dict[str, Program]:
    """What a reader will compare with a paper stays as it was written."""
    names = ["first_outside", "loglik", "gradient", *["long_run"] * model.long_run.exists]
    has_law = model.dynamics.model.loss is None
    named = replace(model, recursion=with_own_names(model.dynamics, model.recursion))
    written = {
        "filter": programs.filter(named.recursion, as_written=True),
        **({"simulate": programs.simulation(named, as_written=True)} if has_law else {}),
        **({"euler": programs.euler(model, as_written=True)} if model.has_limit else {}),
    }
    printed = {name: through(program, *PLAIN) for name, program in written.items()}
    return printed | {name: KERNELS[name](model) for name in names}
