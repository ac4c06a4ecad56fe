"""Euler-Maruyama paths of the limit, by one compiled loop for every size."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from gascompile.algebra.nodes import Draw, NormalDraw
from gascompile.language.array_functions import Total, filled
from gascompile.language.symbols import Declared, kind_of
from gascompile.shaped.continuous.coefficients import Coefficients
from gascompile.shaped.continuous.moments import Moments, moments_of
from gascompile.shaped.derivation.indexed import Steps, Write
from gascompile.shaped.formulas.nodes import Defined, Random, substituted, transformed
from gascompile.shaped.kernels import ArrayKernels

if TYPE_CHECKING:
    from gascompile.ir.program import Program

_DT = Declared("_dt", "parameter", sp.S.Zero)  # in observations
_ENDS = Declared("_ends", "covariate")  # 1 in the last step of a path
_LARGEST = sp.Float(1e300)
_SECOND = 1000  # is added to the serial numbers of a second draw
_CELLS = 2**19  # of the steps that one call records


def _carried(moments: Moments) -> dict[Declared, Declared]:
    """A running sum goes by a name that no symbol of the model has."""
    return {
        v: Declared(f"_{v}", "state", shape=v.shape, kind=kind_of(v)) if v in moments.sums else v
        for v in moments.steps
    }


def _increments(moments: Moments) -> dict[Declared, sp.Expr]:
    if moments.is_closed:
        noises, normals = moments.gaussian
        drawn = {
            w: Defined.of(w.name, Random(NormalDraw(i), *w.shape), w)
            for i, w in enumerate(normals, 1)
        }
        return {
            v: _DT * step.drift + sp.sqrt(_DT) * substituted(noises[v], drawn)
            for v, step in moments.steps.items()
        }

    def anew(node: sp.Basic, _: Any) -> sp.Basic | None:
        return node.func(node.args[0] + _SECOND, *node.args[1:]) if isinstance(node, Draw) else None

    # The difference of two independent steps has no mean and no skew, and twice the covariance.
    first, found = moments.derived.draws or {}, {}
    second = {y: transformed(draw, anew) for y, draw in first.items()}
    for v, step in moments.steps.items():
        a, b = (substituted(step.change, draws) for draws in (first, second))
        drift = (a + b) / 2 if step.drift is None else step.drift
        found[v] = _DT * drift + sp.sqrt(_DT / 2) * (a - b)
    return found


def _program(moments: Moments) -> Program:
    """Each row records the variables after its step; and 1 if that was held back, or NaN if it
    diverged. The paths follow one another, so that one call draws many."""
    from gascompile.shaped.compiling.programs import Record, filtering

    carried, states = _carried(moments), moments.derived.states
    proposed = {
        v: Defined.of(f"new_{v}", filled(carried[v] + change, v.shape), v)
        for v, change in _increments(moments).items()
    }
    is_inside = Defined.of("domain", substituted(moments.domain, proposed)) < _LARGEST
    size = Defined.of("size", sp.Add(*(Total(sp.Abs(x), *x.shape) for x in proposed.values())))
    held = sp.Piecewise((0, is_inside), (1, True))
    held += sp.Piecewise((0, size < _LARGEST), (sp.nan, True))
    taken = {
        carried[v]: filled(sp.Piecewise((x, is_inside), (v, True)), v.shape) if v in states else x
        for v, x in proposed.items()
    }
    writes = []
    for v, x in taken.items():
        first = Declared(f"_first_{v}", "parameter", shape=v.shape, kind=kind_of(v))
        writes.append(Write(v, None, sp.Piecewise((first, _ENDS > 0), (x, True))))
    records = [Record("_held", ()), *(Record(f"value.{v}", v.shape) for v in taken)]
    return filtering(Steps(tuple(writes), (held, *taken.values())), records)


class _EulerKernels(ArrayKernels):
    def program(self, name: str, *options: str) -> Program:
        return _program(moments_of(self.derived, "sums" in options))


@cache
def _kernels_of(kernels: ArrayKernels) -> _EulerKernels:
    found = _EulerKernels(kernels.tree, kernels._folder)
    vars(found)["derived"] = kernels.derived
    return found


def fill(
    kernels: ArrayKernels,
    numbers: Coefficients,
    dt: float,
    steps: int,
    every: int,
    rng: np.random.Generator,
    out: np.ndarray,
) -> int:
    """Moves each path on from its first point, which they share, and keeps every `every`-th.

    Returns the number of steps that were held back, or -1 if a path diverges.
    """
    layout, carried = numbers.layout, _carried(numbers.moments)
    request, run = ("euler", "sums" if numbers.moments.sums else "states"), _kernels_of(kernels).run
    total, held = len(out) * steps, 0.0
    most = min(total, max(1, _CELLS // numbers.widest))
    given: dict[str, Any] = {
        name: x if np.ndim(x) else float(x) for name, x in numbers.values.items()
    }
    given |= {x.name: np.repeat([given[x.name]], most, 0) for x in kernels.signature.covariates}
    given |= {**numbers.axes.lengths, _DT.name: dt, "rng": rng}
    first = layout.arrays(out[0, 0])
    for v, s in carried.items():
        given[s.name] = np.array(first[v.name], ndmin=1)
        given[f"_first_{s}"] = first[v.name] if s.shape else float(first[v.name])
    for start in range(0, total, most):
        path, done = np.divmod(np.arange(start, min(start + most, total)), steps)
        found = run(request, given | {"_rows": len(path), _ENDS.name: 1.0 * (done == steps - 1)})
        if np.isnan(held := held + found["_held"].sum()):
            return -1
        kept = np.flatnonzero((done + 1) % every == 0)
        for v, s in carried.items():
            part = found[f"value.{s}"].reshape(len(path), -1)[np.ix_(kept, layout.cells[v.name])]
            out[path[kept], (done[kept] + 1) // every, layout.slices[v.name]] = part
    return int(held)
