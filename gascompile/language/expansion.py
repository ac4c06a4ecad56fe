"""A declaration with `ar`, `components`, `trend` and `seasonal` written into its formulas."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import sympy as sp

from gascompile.language import coefficients
from gascompile.language.declaration import Declaration
from gascompile.language.parts import parts_of
from gascompile.language.symbols import Declared, lag, score


def expanded(model: Declaration) -> Declaration:
    """Each part is a further state with an update, after the declared states. Wherever a formula
    had a state, it has the sum of that state and its linked parts."""
    parts, autoregression = parts_of(model), coefficients.autoregressive(model)
    if not parts and not autoregression:
        return model
    meanings: dict[sp.Basic, sp.Expr] = {}
    for part in parts:
        meanings[part.owner] = (
            meanings.get(part.owner, part.owner) + int(part.is_linked) * part.state
        )
    meanings |= {score(f): score(f) for f in list(meanings)}
    lags = {(y, k): lag(y, k) for y in autoregression for k in range(1, model.ar + 1)}
    for y, weights in autoregression.items():
        meanings[y] = y - sp.Add(*(weight * lags[y, k] for k, weight in enumerate(weights, 1)))

    def written(formulas: Mapping[Any, Any]) -> dict[Any, Any]:
        return {k: g if isinstance(g, str) else g.xreplace(meanings) for k, g in formulas.items()}

    fields = {
        name: written(getattr(model, name))
        for name in ("links", "scaling", "driver", "update", "_names")
    }
    require = list(model.require)
    standard = coefficients.by_state(model)
    for part in parts:
        driver = fields["driver"].get(part.owner, score(part.owner))
        fields["update"][part.state] = part.transition + part.gain * driver
        fields["scaling"][part.state] = fields["scaling"][part.owner]
        slow = standard[part.owner].betas
        if part.kind == "fast" and len(slow) == 1 and slow[0].is_Symbol:
            require.append(part.transition / part.state <= slow[0])
    further: list[Declared] = [part.state for part in parts]
    further += [*(w for weights in autoregression.values() for w in weights), *lags.values()]
    found = Declaration()
    vars(found).update(vars(model), **{name: MappingProxyType(x) for name, x in fields.items()})
    vars(found).update(
        logpdf=model.logpdf.xreplace(meanings),
        require=tuple(require),
        _symbols=tuple(dict.fromkeys([*model._symbols, *further])),
    )
    return found
