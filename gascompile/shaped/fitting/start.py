"""Start values without hints: the static fit, and then how far each state follows its score."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gascompile.language.symbols import Declared
from gascompile.shaped.fitting.first_states import estimated
from gascompile.shaped.fitting.imitation import imitating
from gascompile.shaped.fitting.layout import Arrays
from gascompile.shaped.fitting.likelihood import Dynamic
from gascompile.shaped.fitting.plan import Plan
from gascompile.shaped.fitting.static import plain_value, sample_states, scanned, static_fit
from gascompile.shaped.fitting.targeting import sample_moment

# A gain is the share of its error that a state makes up in one row.
_GAINS = {0: (0.01, 0.04, 0.15, 0.4, 0.9), 2: (0.003, 0.012, 0.05, 0.2, 0.5)}
_PERSISTENCE = 0.98
_TRIED_CELLS = 2e6  # elements of states over the rows on which gains are tried
_FEWEST_TRIED_ROWS = 300


class Start:
    """`known` is flat, with NaN where a value is to be found. `levelled` is the result, and `plan`
    has the first states that come from the sample."""

    def __init__(self, plan: Plan, known: np.ndarray) -> None:
        self.plan, self.layout, self.filter = plan, plan.layout, plan.filter
        self.signature, self.facts = plan.filter.signature, plan.filter.kernels.facts
        self.is_free = np.isnan(known)
        plain = np.concatenate([plain_value(plan.limits, name) for name in self.layout.symbols])
        self.levelled = np.where(self.is_free, plain, known)
        with np.errstate(all="ignore"):
            for c in self.signature.coefficients.values():
                self._set(self.levelled, {c.betas[0].name: _PERSISTENCE, c.alphas[0].name: 0.0})
            self.levelled = np.where(
                self.is_free, self.levelled, plan.levels.levelled(self.levelled)
            )
            self._find(known)
            self.levelled = (
                plan.tied(self.levelled) if plan.ties or not self.is_free.all() else self.levelled
            )

    def _set(self, flat: np.ndarray, values: dict[str, object]) -> np.ndarray:
        for name in values.keys() & self.layout.symbols.keys():
            at = self.layout.slices[name]
            flat[at] = np.where(self.is_free[at], self.layout.part(name, values[name]), flat[at])
        return flat

    def _lacks(self, name: str) -> bool:
        return bool(self.is_free[self.layout.slices[name]].any())

    def _find(self, known: np.ndarray) -> None:
        plan, signature = self.plan, self.signature
        margins = (self.facts["first_step"] or {"states": ()})["states"]
        states = [f for f in signature.states if f.name not in margins]
        levels, is_settled = self._levels(states, known, bool(margins))
        for f, c in signature.coefficients.items():
            if f in states:
                decay = (
                    1
                    if f in plan.levelled_states
                    else 1 - self.layout.array(c.betas[0].name, self.levelled)
                )
                self._set(self.levelled, {c.omega.name: decay * levels[f.name]})
        self._set(self.levelled, {estimated(f).name: levels[f.name] for f in states})
        sampled = [f.name for f in plan.first.having("sample", signature) if f in states]
        if sampled:
            found = sample_states(self.filter, self.layout.arrays(self.levelled))
            given = plan.first.given | {name: found[name] for name in sampled}
            self.plan = plan = replace(plan, first=replace(plan.first, given=given))
        if margins:
            self._target_after_margins()
        cells = sum(levels[f.name].size for f in states if not signature.is_indexed(f))
        rows = self.filter.skipped + max(_FEWEST_TRIED_ROWS, int(_TRIED_CELLS / (1 + cells) / 4))
        few = Dynamic(
            self.filter.on(slice(rows)) if rows < len(self.filter.panel) else self.filter,
            self.layout,
            plan.first,
        )

        def value(levelled: np.ndarray) -> float:
            found = few.terms(flat := plan.levels.flat(plan.tied(levelled))).sum()
            slacks = plan.limits.slacks
            is_kept = (
                not slacks or (plan.limits.at(slacks, self.layout.arrays(flat)) >= -1e-9).all()
            )
            return float(found) if np.isfinite(found) and is_kept else -np.inf

        custom = [f for f in states if f not in signature.coefficients]
        imitated = self._imitate([f for f in custom if not signature.is_indexed(f)], levels, value)
        coefficients = {s.name for c in signature.coefficients.values() for s in c.flat()}
        settled = {
            *coefficients,
            *imitated,
            *self.facts["moments"],
            *self.facts["static"] * is_settled,
        }
        rest = [
            s.name for s in signature.parameters if s.name not in settled and self._lacks(s.name)
        ]
        if custom or not is_settled:
            self.levelled = scanned(plan.limits, value, self.levelled, self.is_free, rest)
        for f in (f for f in states if f not in custom):
            self._try_gains(f, few, value)

    def _levels(
        self, states: list[Declared], known: np.ndarray, has_margins: bool
    ) -> tuple[Arrays, bool]:
        """Of the states; and whether the parameters of the density are found too. Matrices that
        follow margins need no static fit."""
        if has_margins and all(f.name in self.facts["moments"] for f in states):
            return {f.name: np.eye(self.filter.panel.axes.shape(f)[0]) for f in states}, False
        arrays = self.layout.arrays(known)
        found = static_fit(self.filter, {name: arrays[name] for name in self.facts["static"]})
        self._set(self.levelled, {name: found[name] for name in self.facts["static"]})
        return found, True

    def _target_after_margins(self) -> None:
        whole, flat = (
            Dynamic(self.filter, self.layout, self.plan.first),
            self.plan.levels.flat(self.levelled),
        )
        for name, s in self.plan.moments.items():
            self._set(
                self.levelled, {name: sample_moment(self.filter, s, partial(whole.run, flat))}
            )

    def _imitate(
        self, states: list[Declared], levels: Arrays, value: Callable[[np.ndarray], float]
    ) -> list[str]:
        """Sets the parameters of custom updates, and returns their names."""
        if not states:
            return []
        names, trials = imitating(self.plan, states, levels, self.levelled, self.is_free)
        self.levelled = max([*trials, self.levelled], key=value)
        return names if value(self.levelled) > -np.inf else []

    def _try_gains(self, f: Declared, few: Dynamic, value: Callable[[np.ndarray], float]) -> None:
        c, mean = self.signature.coefficients[f], self.facts["driver_means"].get(f.name, 1)
        alpha, beta = c.alphas[0].name, c.betas[0].name
        if not (self._lacks(alpha) or self._lacks(beta)):
            return
        response = self._response(f, few)
        level = self.layout.array(c.omega.name, self.levelled) / (1 - _PERSISTENCE)

        def trial(gain: float, persistence: float) -> np.ndarray:
            values: dict[str, object] = {alpha: gain / response, beta: persistence - mean * gain}
            if f not in self.plan.levelled_states and self._lacks(beta):
                values[c.omega.name] = level * (1 - persistence)
            return self._set(self.levelled.copy(), values)

        gain, best = 1e-6, -np.inf
        for candidate in _GAINS[len(f.shape) // 2 * 2]:
            if (found := value(trial(candidate, _PERSISTENCE))) <= best or found == -np.inf:
                break
            gain, best = candidate, found
        persistence = _PERSISTENCE
        for candidate in (0.85, 0.5) if self._lacks(beta) else ():
            if (found := value(trial(gain, candidate))) <= best + 2:
                break
            persistence, best = candidate, found
        self.levelled = trial(gain, persistence)

    def _response(self, f: Declared, few: Dynamic) -> np.ndarray | float:
        """By how much the driver falls for a unit rise in the state, on average."""
        if self.facts["positive"].get(f.name) or self.facts["driver_means"].get(f.name):
            return 1.0
        if self.signature.is_indexed(f):
            return 1.0
        name = f"response.{f}"
        found = few.run(self.plan.levels.flat(self.levelled), name)[name].mean(axis=0)
        found = found if self.signature.coefficients[f].alphas[0].shape else np.mean(found)
        return np.where(np.isfinite(found) & (np.abs(found) > 1e-300), found, 1.0)
