"""The first state, by each of the rules that `initial` can name."""

from __future__ import annotations

from typing import Any

import numpy as np

from gascompile.data.arguments import first_names, state_array
from gascompile.data.sample import Sample
from gascompile.errors import DataError
from gascompile.estimation.problems import problems_of
from gascompile.estimation.static import sample_states
from gascompile.evaluation.filtering import long_run
from gascompile.facts import Facts
from gascompile.runtime.kernels import Kernels

RULES = ("unconditional", "sample", "estimate")


def rule_of(initial: Any) -> str | None:
    """The rule's name, "given" for numbers, and None for the default."""
    if isinstance(initial, str) and initial not in RULES:
        raise DataError(f"initial is {initial!r}. Use {', '.join(RULES)}, a number or a dict.")
    return initial if initial is None or isinstance(initial, str) else "given"


def no_long_run() -> DataError:
    return DataError(
        "The recursion has no long-run mean at these parameters, so there is no unconditional "
        "first state. Give initial as a number, or as 'sample' where there are data."
    )


def estimated_first(facts: Facts, params: Any, initial: Any) -> Any:
    """`initial`, or else the first states among the parameters of a fit that estimated them."""
    names = dict(zip(facts.states, first_names(facts), strict=True))
    open_to_it = rule_of(initial) in (None, "estimate") and hasattr(params, "keys")
    if open_to_it and all(name in params for name in names.values()):
        return {state: params[name] for state, name in names.items()}
    return initial


def first_state(
    kernels: Kernels, params: np.ndarray, initial: Any, means: np.ndarray, sample: Sample | None
) -> tuple[np.ndarray, np.ndarray]:
    """f[1] at given parameters, and its Jacobian in them."""
    facts, rule = kernels.facts, rule_of(initial)
    is_default = rule is None and (sample is None or facts.update.first_rule == "unconditional")
    if is_default or rule == "unconditional":
        state, jacobian = long_run(kernels, params, means)
        if np.isfinite(state).all():
            return state, jacobian
        if rule or sample is None:
            raise no_long_run()
    jacobian = np.zeros((len(facts.states), len(facts.parameters)))
    if rule == "given":
        return state_array(facts, initial, "initial"), jacobian
    if rule == "estimate":
        raise DataError(f"initial='estimate' needs {', '.join(first_names(facts))} in params.")
    if sample is None:
        raise DataError("initial='sample' needs data. Give the first state as a number.")
    return sample_states(problems_of(kernels, [sample]), params)[0], jacobian
