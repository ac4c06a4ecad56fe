"""News impact curves: where each value of y would move the model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gascompile.data.labels import as_floats
from gascompile.data.sample import Sample, require_support
from gascompile.evaluation.conditional import Conditional
from gascompile.evaluation.tables import table


def news_impact(law: Conditional, values: Any = None, median: Any = None) -> pd.DataFrame:
    """`law` has one row. The first observation varies, and any others stay at their medians.
    Those are the law's unless they are given."""
    facts = law.kernels.facts
    if values is None:
        law.kernels.require_density("The usual range of y", "Give the values to try, as y=.")
    if median is None and len(facts.observations) > 1:
        law.kernels.require_density("The median of an observation", "Use result.plot.")
    if median is None:
        median = np.zeros(1) if law.kernels.loss else law.quantile(0.5)[0]
    if values is None:
        low, high = (law.quantile(p)[0, 0] for p in (1e-3, 1 - 1e-3))
        if not np.isfinite(facts.supports[0].low) and not np.isfinite(facts.supports[0].high):
            reach = min(high - low, 16 * (law.quantile(0.75)[0, 0] - law.quantile(0.25)[0, 0]))
            low, high = median[0] - 0.6 * reach, median[0] + 0.6 * reach
        values = np.linspace(low, high, 201)
        values = np.unique(np.round(values)) if facts.supports[0].discrete else values
        checked = False
    else:
        values, checked = as_floats(values, "y").ravel(), True
    y = np.tile(median, (len(values), 1))
    y[:, 0] = values
    before = law.repeated(len(y))
    if checked:
        require_support(law.kernels, Sample(y, before.x.copy()))
    after = before.after(y)
    scores = [f"score_{f}" if len(facts.states) > 1 else "score" for f in facts.states]
    index = pd.Index(values, name=facts.observations[0])
    return table(
        index,
        (facts.states, after.carried),
        (facts.moving, after.moving()),
        (scores, before.updates(y)[0]),
    )
