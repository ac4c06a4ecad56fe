"""The driver: which program each kernel is, and which passes it goes through.

Model -> DerivedModel -> Program -> passes -> a back end -> Kernels, or the generated package
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

from gascompile import passes, programs
from gascompile.derivation.derived import DerivedModel
from gascompile.ir.program import Program
from gascompile.ir.verifier import verify

PLAIN = passes.tabulate, passes.hoist
TUNED = passes.logs_of_products, passes.tabulate, passes.reduce_strength, passes.expand_arrays


def through(program: Program, *steps: Callable[[Program], Program]) -> Program:
    return reduce(lambda done, step: verify(step(done)), steps, verify(program))


def _gradient(model: DerivedModel, start: str = "given", outer: bool = False) -> Program:
    objective = programs.objective(model.static if start == "static" else model.recursion, start)
    if outer or passes.is_small(objective):  # only forward mode has each row's score
        return through(passes.forward(objective, chained=["initial"], outer=outer), *TUNED)
    return through(passes.reverse(objective, chained=["initial"]), *TUNED)


def _batch(model: DerivedModel, start: str, outer: bool, lanes: bool) -> Program:
    gradient = _gradient(model, start, outer)
    if lanes and passes.fits_in_lanes(gradient):
        return through(gradient, passes.side_by_side, passes.hoist)
    return through(gradient, passes.split_scans, passes.hoist, passes.in_turn)


# Each takes the derived model, and then the options with which the runtime asks for it.
KERNELS: dict[str, Callable[..., Program]] = {
    "first_outside": lambda m: through(programs.first_outside(m.recursion), *PLAIN),
    "long_run": lambda m: through(programs.long_run(m)),
    "filter": lambda m, *further: through(programs.filter(m.recursion, further), *PLAIN),
    "loglik": lambda m: through(programs.objective(m.recursion), *TUNED, passes.hoist),
    "gradient": lambda m: through(_gradient(m), passes.hoist),
    "prepare": lambda m: through(programs.preparation(m), passes.in_turn),
    "batch": _batch,
    "lyapunov": lambda m: through(programs.lyapunov(m.recursion), *PLAIN),
    "pointwise": lambda m, quantity: through(programs.pointwise(m, quantity), *PLAIN),
    "simulate": lambda m: through(programs.simulation(m), *PLAIN),
    "euler": lambda m, with_sums: through(programs.euler(m, with_sums), *PLAIN),
}


def package_programs(model: DerivedModel) -> dict[str, Program]:
    """What a reader will compare with a paper stays as it was written."""
    names = ["first_outside", "loglik", "gradient", *["long_run"] * model.long_run.exists]
    written = {
        "filter": programs.filter(model.recursion, as_written=True),
        "simulate": programs.simulation(model, as_written=True),
        **({"euler": programs.euler(model, as_written=True)} if model.has_limit else {}),
    }
    printed = {name: through(program, *PLAIN) for name, program in written.items()}
    return printed | {name: KERNELS[name](model) for name in names}
