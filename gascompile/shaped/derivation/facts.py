"""What a derivation tells the fit, as plain data, so that a later process need not repeat it."""

from __future__ import annotations

from typing import Any

import sympy as sp

from gascompile.language import array_functions as whole
from gascompile.language.array_functions import scalar_factor
from gascompile.language.symbols import Declared, expect, kind_of, score
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.derivation.margins import first_step
from gascompile.shaped.formulas.calculus import degree
from gascompile.shaped.formulas.nodes import Power, Summed, holds, inlined, nodes_in, reached
from gascompile.shaped.laws.base import Moment


def moment_of(derived: Derived, matrix: Declared) -> tuple[Moment, bool] | None:
    """The moment that estimates a covariance state or a constant matrix, with its ratio to that;
    and whether only its correlations matter. That of an observed matrix comes first."""
    moments = [moment for law in derived.laws if (moment := law.moment())]
    for moment in sorted(moments, key=lambda m: not m.statistic.is_Symbol):
        weight, rest = scalar_factor(inlined(moment.matrix))
        if rest in (matrix, whole.Correlation(matrix)) and not holds(weight, *derived.states):
            ratio = sp.S.One if rest != matrix else sp.cancel(inlined(moment.ratio) * weight)
            return moment._replace(ratio=ratio), rest != matrix or kind_of(matrix) == "correlation"
    return None


def facts_of(derived: Derived) -> dict[str, Any]:
    signature, model, row = derived.signature, derived.model, derived.row()
    ys, moments = derived.observations, {}
    for matrix in (*signature.states, *signature.parameters):
        if kind_of(matrix) in ("covariance", "correlation") and (
            found := moment_of(derived, matrix)
        ):
            ratio = found[0].ratio
            ratio = ratio.args[0][0] if isinstance(ratio, sp.Piecewise) else ratio
            is_known = not reached(ratio) & set(signature.parameters)
            moments[matrix.name] = {"is_scaled": found[1], "is_known": is_known or found[1]}
    means = {f: derived.driver_mean(f) for f in signature.coefficients}
    positive = [f for f in signature.coefficients if derived.is_positive(f)]
    updates = sp.Tuple(*model.update.values())
    scores = {
        x: Declared(f"_{x}", "parameter", shape=x.args[0].shape) for x in updates.atoms(score)
    }
    has_gaps = all(mean == 0 for mean in means.values()) and not signature.lags
    # A missing row's score counts as 0, which gives an update its mean only if it is linear.
    has_gaps &= not holds(updates, *ys) and not updates.has(expect)
    has_gaps &= all(degree(x, frozenset(scores.values())) <= 1 for x in updates.xreplace(scores))
    has_margins = has_gaps and len(ys) == 1 and derived.laws[0].has_margins
    total = derived.laws[0].total
    parts = list(nodes_in(sp.Tuple(*row.updates.values())))
    columns = [x.args[2] for x in parts if isinstance(x, Summed)]
    columns += [x.shape[0] for x in parts if isinstance(x, Power)]
    return {
        "driver_means": {f.name: mean for f, mean in means.items() if mean is not None},
        "curved": [f.name for f in derived.states if _is_curved(derived, f)],
        "positive": {f.name: derived.own_weight(f) for f in positive},
        "allows_missing_rows": has_gaps,
        "allows_missing_elements": has_margins and all(map(derived.can_mask, means)),
        "moments": moments,
        "first_step": first_step(derived),
        "static": [s.name for s in signature.parameters if holds(derived.logpdf, s)],
        "has_constant_mean": _has_constant_mean(derived),
        "can_draw": derived.draws is not None,
        "dense_information": [_polynomial(count) for count in dict.fromkeys(columns)],
        "total": None if total is None or holds(total, *ys) else str(total),
        "is_given_its_sum": total is not None and holds(total, *ys),
        "forms": [law.form for law in derived.laws],
    }


def _is_curved(derived: Derived, f: Declared) -> bool:
    """Whether it follows its score, through a link that is not linear."""
    links = derived.model.links.values()
    return f not in derived.model.driver and any(degree(x, frozenset([f])) > 1 for x in links)


def _has_constant_mean(derived: Derived) -> bool:
    y, signature = derived.observations[0], derived.signature
    if y.discrete or y.low.is_finite or kind_of(y) or signature.lags or signature.covariates:
        return False
    law = derived.margins or derived.law_of(y)
    centre = getattr(law, "centre", None) or (law.mean(y) if derived.margins is None else None)
    return centre is not None and not holds(centre, *derived.states)


def _polynomial(count: sp.Expr) -> list[tuple[int, list[str]]]:
    """Each term as its coefficient, and the sizes that it multiplies."""
    terms = [term.as_coeff_Mul() for term in sp.Add.make_args(sp.expand(count))]
    return [
        (int(c), [s.name for s, k in rest.as_powers_dict().items() if s != 1 for _ in range(k)])
        for c, rest in terms
    ]
