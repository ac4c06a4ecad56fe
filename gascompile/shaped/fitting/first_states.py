"""The first state of a model with arrays, by a rule for each state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from gascompile.errors import DataError
from gascompile.estimation.first_state import no_long_run, rule_of
from gascompile.language.symbols import Declared, kind_of
from gascompile.shaped.fitting.axes import Axes
from gascompile.shaped.fitting.filtering import Filter
from gascompile.shaped.fitting.layout import Arrays, as_dict
from gascompile.shaped.kernels import ArrayKernels
from gascompile.shaped.signature import Signature


@cache
def estimated(f: Declared) -> Declared:
    """The parameter that holds an estimated first state."""
    return Declared(f"initial_{f}", "parameter", shape=f.shape, kind=kind_of(f))


def by_state(signature: Signature, initial: Any) -> dict[str, Any]:
    """What `initial` says of each state that it speaks of."""
    names, given = [f.name for f in signature.states], as_dict(initial)
    if initial is None:
        return {}
    if given is not None and set(given) <= set(names):
        return given
    if given is not None and (len(names) > 1 or not signature.states[0].shape):
        unknown = next(name for name in given if name not in names)
        raise DataError(f"There is no state {unknown}. The model has: {', '.join(names)}.")
    if len(names) > 1 and isinstance(initial, list | tuple) and len(initial) == len(names):
        return dict(zip(names, initial, strict=True))
    return dict.fromkeys(names, initial)


@dataclass(frozen=True)
class FirstStates:
    """`given` has those whose rule is "given", and, once they are found, "sample"."""

    rules: Mapping[str, str]
    given: Arrays = field(default_factory=dict)

    @classmethod
    def read(
        cls, kernels: ArrayKernels, axes: Axes, initial: Any, resting: Mapping[str, bool]
    ) -> FirstStates:
        """`resting` says which states have a long-run mean. Without one, a state that labels index
        starts at 0, and any other from the sample."""
        signature, rules, given = kernels.signature, {}, {}
        asked = by_state(signature, initial)
        for f in signature.states:
            default = (
                "unconditional" if resting[f.name] else 0 if signature.is_indexed(f) else "sample"
            )
            value = asked.get(f.name, default)
            rules[f.name] = str(rule_of(value))
            if rules[f.name] == "unconditional" and not resting[f.name]:
                raise no_long_run()
            if rules[f.name] == "given":
                given[f.name] = axes.array(f, value, f"initial[{f.name!r}]")
        return cls(rules, given)

    def having(self, rule: str, signature: Signature) -> list[Declared]:
        return [f for f in signature.states if self.rules[f.name] == rule]

    def at(self, filter: Filter, values: Arrays) -> Arrays:
        found, signature, shape = dict(self.given), filter.signature, filter.panel.axes.shape
        for f in self.having("unconditional", signature):
            if f in signature.coefficients:
                found[f.name] = _Standard(filter, values, f).first + np.zeros(shape(f))
            else:
                found[f.name] = filter.at_means(values, "resting", f.name)["level"].reshape(
                    shape(f)
                )
        found |= {f.name: values[estimated(f).name] for f in self.having("estimate", signature)}
        return {f.name: found[f.name] for f in signature.states}

    def pulled(self, filter: Filter, values: Arrays, derivatives: Arrays) -> Arrays:
        """The derivatives in the parameters, with what they owe to the first states."""
        found, signature, shape = dict(derivatives), filter.signature, filter.panel.axes.shape
        for f in (f for f in signature.states if f.name in derivatives):
            adjoint, shares = derivatives[f.name].reshape(shape(f)), {}
            if self.rules[f.name] == "estimate":
                shares = {estimated(f): adjoint}
            elif self.rules[f.name] == "unconditional" and f in signature.coefficients:
                slopes = _Standard(filter, values, f).slopes.items()
                shares = {s: adjoint * x if s.shape else np.sum(adjoint * x) for s, x in slopes}
            elif self.rules[f.name] == "unconditional":
                sums = filter.at_means(values | {f.name: adjoint}, "resting", f.name, "gradient")
                shares = {s: sums[f"_d_{s}"] for s in signature.parameters if f"_d_{s}" in sums}
            found |= {s.name: found.get(s.name, 0.0) + share for s, share in shares.items()}
        return found


class _Standard:
    """A standard recursion starts at its long-run mean, with the first row of the regressors in
    place of their means."""

    def __init__(self, filter: Filter, values: Arrays, f: Declared) -> None:
        signature, c = filter.signature, filter.signature.coefficients[f]
        weight = filter.kernels.facts["driver_means"][f.name]
        self.rate = values[c.betas[0].name] + weight * values[c.alphas[0].name]
        columns = list(zip(c.gammas, map(str, signature.model.regressors.get(f, ())), strict=True))
        with np.errstate(all="ignore"):
            memory = 1 / (1 - self.rate)
            level = (
                values[c.omega.name] + sum(values[g.name] * filter.means[x] for g, x in columns)
            ) * memory
            gaps = {x: filter.panel.x[x][filter.skipped] - filter.means[x] for _, x in columns}
            self.first = level + sum(values[g.name] * gaps[x] for g, x in columns)
            self.slopes = {
                c.omega: memory,
                c.betas[0]: level * memory,
                c.alphas[0]: weight * level * memory,
            }
            self.slopes |= {g: filter.means[x] * memory + gaps[x] for g, x in columns}


def persistence(filter: Filter, values: Arrays, f: Declared) -> float:
    """The largest modulus among the roots of its recursion; NaN if it has no long-run mean."""
    if f.name in filter.kernels.facts["driver_means"]:
        return float(np.abs(_Standard(filter, values, f).rate).max())
    if (resting := filter.kernels.long_run(f)) is None:
        return np.nan
    rates = filter.numbers(values)(resting.persistence)[0]
    is_matrix = rates.ndim > len(f.shape) and np.isfinite(rates).all()
    return float(np.abs(np.linalg.eigvals(rates) if is_matrix else rates).max())


def resting_states(filter: Filter, values: Arrays) -> dict[str, bool]:
    """Whether each state has a long-run mean at these parameters."""
    return {f.name: persistence(filter, values, f) < 1 for f in filter.signature.states}
