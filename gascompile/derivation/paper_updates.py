"""The recursion of a model in scalars as a paper would print it, and with it the whole model."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations_with_replacement

import sympy as sp

from gascompile.algebra.memo import memoised
from gascompile.algebra.nodes import is_numerical, rebuilt, symbols_of
from gascompile.derivation.implicit import gain_in_update, gain_of, implicit_states
from gascompile.derivation.paper import Paper
from gascompile.language.coefficients import long_memory
from gascompile.language.symbols import Declared, expect, score
from gascompile.notation import marks
from gascompile.notation.sheet import Row, Sheet, listed
from gascompile.notation.shortening import shortest


class PaperWithUpdates(Paper):
    def derivation(self) -> Sheet:
        """The density, the links, the scores, the information, the scaled scores, the updates."""
        dynamics, places, rows = self.dynamics, range(len(self.states)), [self.density()]
        updates = [
            *(
                Row("update", (u,), f + gain_of(dynamics, f) * self._step(f))
                for f, u in self._ends.items()
            ),
            *(Row("update", (marks.At(f, 1),), self._next(f)) for f in dynamics.states),
        ]
        pairs = combinations_with_replacement(places, 2) if self.model.loss is None else ()
        named = {
            "link": list(self.model.links),
            "score": [self.score(i) for i in places],
            "information": [self.information(i, j) for i, j in pairs],
            "scaled score": self.define_scaled(row.right for row in updates),
        }
        rows += [Row(kind, (s,), s) for kind, found in named.items() for s in found if s != 0]
        return self.sheet(rows + updates)

    def _formula(self, worked_out: sp.Expr, declared: sp.Expr) -> sp.Expr:
        """A driver or an update, with the closed form of each mean if all have one."""
        if not declared.has(expect) or is_numerical(worked_out):
            scores = dict(zip(map(score, self.states), self.scaled, strict=True))
            return self.as_written(declared.xreplace(scores).replace(expect, marks.E))
        names = [f"s_{f}" if len(self.states) > 1 else "s" for f in self.states]
        held = self.dynamics.scores_held(worked_out).items()
        scores = {s: self.scaled[names.index(name)] for s, (name, _) in held}
        found = self.as_written(worked_out.xreplace(scores))
        return shortest([found, sp.Add(*map(self.short, sp.Add.make_args(found)))])

    @memoised
    def _driver(self, f: Declared) -> sp.Expr:
        return self._formula(self.dynamics.drivers[f], self.model.driver.get(f, score(f)))

    def _once(self, f: Declared, driver: sp.Expr, *stems: str) -> sp.Expr:
        """With a name of its own, if it enters the recursion more than once."""
        dynamics = self.dynamics
        is_shared = any(x.owner == f for x in dynamics.parts.values())
        is_shared |= any(x.owner == f for x in dynamics.leverages)
        is_shared |= self.model.lags[0] > 1 or bool(long_memory(dynamics.declared, f))
        return self._own(f, driver, *stems) if driver.args and is_shared else driver

    def _own(self, f: Declared, formula: sp.Expr, *stems: str) -> Declared:
        return self.where.define(formula, *(self.name(x, self.states.index(f)) for x in stems))

    @memoised
    def driver(self, f: Declared) -> sp.Expr:
        return self._once(f, self._driver(f), "u", "v")

    @memoised
    def update(self, f: Declared) -> sp.Expr:
        """The next value of a state whose step is explicit."""
        dynamics, model = self.dynamics, self.model
        if part := dynamics.parts.get(f):
            found = part.transition + part.gain * self.driver(part.owner)
        elif f in model.update:
            found = self._formula(dynamics.updates[f], model.update[f])
        else:
            found = self._standard(f, self._remembered(f, self.driver(f)))
        return found + self._leverage(f)

    def _standard(self, f: Declared, driver: sp.Expr, end: sp.Expr | None = None) -> sp.Expr:
        """If an implicit step has an `end`, beta carries that forward."""
        p, q = self.model.lags
        scores = [driver * int(end is None), *(marks.At(driver, -k) for k in range(1, p))]
        states = [f if end is None else end, *(marks.At(f, -k) for k in range(1, q))]
        ahead = [marks.At(x, 1) for x in self.model.regressors.get(f, ())]
        return self.dynamics.coefficients[f].next_state(scores, states, ahead)

    def _remembered(self, f: Declared, driver: sp.Expr) -> sp.Expr:
        """Under long memory, the weighted sum of its values."""
        if not (long := long_memory(self.dynamics.declared, f)):
            return driver
        (d, count), j = long, self._lag
        weight = self._own(f, sp.gamma(j + d) / (sp.gamma(d) * sp.gamma(j + 1)), "psi", "w")
        total = marks.SumOver(weight * marks.At(driver, -j), j, 0, count - 1)
        return self._own(f, total, "S", "U") if self.model.lags[0] > 1 else total

    @cached_property
    def _lag(self) -> Declared:
        return Declared(self.where.free("j", "i"), "bound")

    def _leverage(self, f: Declared) -> sp.Expr:
        terms = []
        for x in (x for x in self.dynamics.leverages if x.state == f):
            (y,), driver = self.dynamics.observations, self.driver(x.owner)
            centre = self._centre(x.centre)
            at_centre = [self.short(self._written_out(driver).xreplace({y: centre}))]
            at_centre += [] if is_numerical(x.at_centre) else [self.short(x.at_centre)]
            g = sp.sign(self.as_written(centre - y)) * (driver - shortest(at_centre))
            g = self._own(x.owner, g, "g", "l")
            terms.append(
                x.coefficient * (g - (marks.E(g) if is_numerical(x.mean) else self.short(x.mean)))
            )
        return sp.Add(*terms)

    @memoised
    def _centre(self, value: sp.Expr) -> sp.Expr:
        """Of the density: its mean, or else its median."""
        (y,) = self.dynamics.observations
        if is_numerical(value) and value == self.dynamics.law.expect(y).value:
            return self.where.define(marks.E(y), "m", "b", role="covariate")
        return self.short(value)

    def _written_out(self, driver: sp.Expr) -> sp.Expr:
        """With the observation in sight wherever its value counts, which is not within a mean."""
        scores = {
            s: self.scaled_score(i) for i, s in enumerate(self.scaled) if s in self.reach(driver)
        }
        definitions = self.where.definitions | scores

        def written(x: sp.Basic) -> sp.Basic:
            if isinstance(x, marks.Moment):
                return self.where.invent(x)
            if x in definitions and x.role in ("observed", "score"):
                return written(definitions[x])
            return rebuilt(x, written) if x.args else x

        return written(driver)

    @cached_property
    def _ends(self) -> dict[Declared, Declared]:
        """Where the step of each implicit state ends."""
        states = implicit_states(self.dynamics)
        names = [
            self.where.free(*(self.name(x, self.states.index(f)) for x in "uv")) for f in states
        ]
        ends = {f: Declared(name, "state") for f, name in zip(states, names, strict=True)}
        if ends:
            self.remarks.append((
                "A formula with the argument ", *listed(ends.values()), " has that in place of ",
                *listed(ends), ", so the step is an equation to solve.",
            ))  # fmt: skip
        return ends

    def _at_end(self, x: sp.Expr) -> sp.Expr:
        return x if x == 0 else marks.Applied(x, *self._ends.values())

    @memoised
    def _step(self, f: Declared) -> sp.Expr:
        """An implicit state's driver, which is taken where the step ends but for its scaling."""
        driver, where = self._driver(f), self.where
        for s, part in reversed(where.used_by([driver]).items()):
            if self.reach(part) & set(self.scaled):
                driver = driver.xreplace({s: part})
        means = {x: where.invent(x) for x in driver.atoms(marks.Moment)}
        driver = driver.xreplace(means)
        defined = sorted(symbols_of(driver) & where.definitions.keys(), key=str)
        moved = [s for s in defined if s in means.values() or self.reach(s) & self._ends.keys()]
        values = {s: self._at_end(s) for s in moved} | self._ends
        for i, s in enumerate(self.scaled):
            values |= {s: self.times_scaling(i, self._at_end)} if driver.has(s) else {}
        return self._once(f, driver.xreplace(values), "r", "w")

    def _next(self, f: Declared) -> sp.Expr:
        dynamics = self.dynamics
        owner = part.owner if (part := dynamics.parts.get(f)) else f
        if owner not in self._ends:
            return self.update(f)
        step, gain = self._step(owner), gain_in_update(dynamics, f)
        if part:
            return part.transition + gain * step + self._leverage(f)
        _, (alpha, *_), (beta, *_), _ = dynamics.coefficients[f]
        total = self._remembered(f, step)
        is_alone = total == step and gain_of(dynamics, f) == alpha
        found = self._standard(f, total, self._ends[f] if is_alone else f + alpha * total)
        return found + (gain - alpha * beta) * step + self._leverage(f)
