"""A model's symbols by their roles, in the order of its arrays. It needs no derivation."""

from __future__ import annotations

from gascompile.language import coefficients
from gascompile.language.array_functions import Stack
from gascompile.language.declaration import with_role
from gascompile.language.model import Model
from gascompile.language.symbols import Declared, lag

SEEN = Declared("_seen", "covariate")  # 1 for a row that counts, and 0 for one that is missing
WEIGHT = Declared("_weight", "covariate")  # of a row's log-density in a gradient
LEVEL = Declared("_level", "covariate")  # of a quantile


class Signature:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.sizes, self.constants = with_role(model, "size"), with_role(model, "constant")
        self.states, self.observations = with_role(model, "state"), with_role(model, "observed")
        self.covariates, self.lags = with_role(model, "covariate"), with_role(model, "lag")
        self.labels = tuple(x for x in self.covariates if x.levels is not None)
        self.coefficients = coefficients.by_state(model)
        declared = [s for s in with_role(model, "parameter") if s not in model.links]
        self.parameters = (*coefficients.all_of(model), *declared)
        # Row t of a regressor enters f[t], so the update of row t reads the row after.
        self.ahead = {
            x: Declared(f"_next_{x}", "covariate", shape=x.shape)
            for columns in model.regressors.values()
            for x in columns
        }
        self.conditioning_rows = max((s.steps for s in self.lags), default=0)
        self.all_lags = tuple(
            dict.fromkeys(lag(s.source, k) for s in self.lags for k in range(1, s.steps + 1))
        )
        self.mask = Declared("_mask", "covariate", shape=self.observations[0].shape)
        # What a portfolio weighs: a vector if there is one, else a matrix, else all the scalars.
        shaped = sorted((y for y in self.observations if y.shape), key=lambda y: len(y.shape))
        self.weighted = shaped[0] if shaped else Stack(*self.observations)
        self.weights = Declared("_weights", "constant", shape=self.weighted.shape[:1])

    def is_indexed(self, f: Declared) -> bool:
        return any(f.shape[:1] == (label.levels,) for label in self.labels)
