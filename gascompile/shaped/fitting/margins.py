"""The first of two steps: each margin, fitted as a model of one series."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gascompile.data.sample import make_sample
from gascompile.errors import DataError
from gascompile.estimation.estimate import estimate, make_setup
from gascompile.inference.fit import Fit
from gascompile.inference.notes import estimation_notes
from gascompile.runtime.kernels import kernels_of
from gascompile.shaped.fitting.axes import listed
from gascompile.shaped.fitting.layout import Arrays
from gascompile.shaped.fitting.plan import Plan


class Margins:
    """`places` has a row for each series, with the place of each of its parameters."""

    def __init__(self, plan: Plan, guess: np.ndarray, starts: int = 0) -> None:
        step, panel = plan.filter.kernels.facts["first_step"], plan.filter.panel
        (y,), self.states = plan.filter.signature.observations, step["states"]
        kernels, self.labels = kernels_of(step["tree"]), panel.axes.names(y.shape[0])
        rules = {plan.first.rules[f] for f in self.states}
        if len(rules) > 1:
            raise DataError(f"Give the first states {listed(self.states)} of the margins one rule.")
        rule = rules.pop()
        names = [
            *kernels.facts.parameters,
            *(f"initial_{f}" for f in self.states if rule == "estimate"),
        ]
        self.places = np.transpose([plan.layout.places(step["names"].get(n, n)) for n in names])
        x = {name: panel.x[name] for name in kernels.facts.covariates} or None
        self.fits: list[Fit] = []
        for i, places in enumerate(self.places):
            own = dict(zip(places.tolist(), names, strict=True))
            fixed, hints = (
                {n: v[k] for k, n in own.items() if v[k] == v[k]} for v in (plan.held, guess)
            )
            fixed |= _ties(plan, own)
            initial: object = (
                {f: plan.first.given[f][i] for f in self.states} if rule == "given" else rule
            )
            initial = None if rule == "unconditional" and not fixed else initial
            setup = make_setup(kernels, fixed or None, hints or None, initial, starts or None)
            try:
                self.fits.append(
                    Fit.of(estimate(setup, make_sample(kernels, panel.y[y.name][:, i], x)))
                )
            except DataError as error:
                raise DataError(
                    f"The margin of {self.labels[i]} cannot be fitted. {error}"
                ) from None

    def filling(self, flat: np.ndarray) -> np.ndarray:
        found = flat.copy()
        found[self.places] = [fit.estimates for fit in self.fits]
        return found

    @property
    def first(self) -> Arrays:
        return {f: np.array([fit.initial[f] for fit in self.fits]) for f in self.states}

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits)

    @property
    def notes(self) -> list[str]:
        by_note = defaultdict(list)
        for label, fit in zip(self.labels, self.fits, strict=True):
            for note in estimation_notes(fit):
                by_note[note].append(label)
        return _briefly([f"Margin of {listed(labels)}: {note}" for note, labels in by_note.items()])


def _briefly(notes: Sequence[str], most: int = 6) -> list[str]:
    more = f"The margins have {len(notes) - most} more notes. Fit a series alone to see its own."
    return [*notes[:most], *[more] * (len(notes) > most)]


def _ties(plan: Plan, own: dict[int, str]) -> dict[str, str]:
    found = {}
    for place in (place for place in own if place in plan.ties and np.isnan(plan.held[place])):
        if (leader := int(plan.leaders[place])) not in own:
            raise DataError(
                f"{plan.layout.names[place]} is tied to {plan.layout.names[leader]}, but the "
                "margins are fitted one at a time. Fit with joint=True."
            )
        found[own[place]] = own[leader]
    return found
