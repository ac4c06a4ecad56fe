"""Seeded random programs with the objective's arguments: (y, x, params, initial) to a number."""

import math

import numpy as np

from gascompile.ir.graph import DATA, STATE, Graph
from gascompile.ir.integrals import MeasureKind, integral, integration_variables
from gascompile.ir.program import Branch, Guard, Next, Program, Reduction, Scan
from gascompile.ir.types import INTEGER, ROWS, reals


class Formulas:
    """Random expressions that stay moderate. `slow` adds what vector units lack."""

    def __init__(self, graph, rng, slow):
        self.graph, self.rng, self.slow = graph, rng, slow

    def pick(self, items):
        return items[self.rng.integers(len(items))]

    def positive(self, a):
        return self.graph.add(self.graph.const(self.rng.uniform(0.5, 2)), self.graph.mul(a, a))

    def __call__(self, leaves, depth):
        if depth == 0:
            return self.pick(leaves)
        g, a, b = self.graph, self(leaves, depth - 1), self(leaves, self.rng.integers(depth))
        forms = [
            lambda: g.add(a, b),
            lambda: g.sub(a, b),
            lambda: g.mul(a, b),
            lambda: g.div(a, self.positive(b)),
            lambda: g.mul(g.const(self.rng.normal()), a),
            lambda: g.call("log", self.positive(a)),
            lambda: g.call("exp", g.call("tanh", a)),
            lambda: g.call(self.pick(["tanh", "expit", "softplus", "Abs"]), a),
            # The arm that is not taken is NaN, and so are its derivatives.
            lambda: g.select(g.node(">", a, g.const(0.05)), g.call("sqrt", a), b),
        ]
        slow = [
            lambda: g.call(self.pick(["loggamma", "digamma"]), self.positive(a)),
            lambda: g.call(self.pick(["erf", "atan", "sin"]), a),
            lambda: g.call("t_cdf", a, self.positive(b)),
            lambda: self.scaled(a, b),
        ]
        return self.pick(forms + slow * self.slow)()

    def scaled(self, a, b):
        g = self.graph
        entries = self.positive(a), g.mul(g.const(0.3), g.call("tanh", b)), self.positive(b)
        matrix = g.node("matrix_power", *entries, a, b, detail=(2, 2, self.pick([-1.0, -0.5])))
        return g.node("entry", matrix, detail=int(self.rng.integers(2)))

    def mean(self, location, jump):
        """Under a normal law, of a function that jumps; or of a log under a Poisson law."""
        g, (z, _) = self.graph, integration_variables(self.graph, 0)
        location, is_count = g.call("tanh", location), bool(self.rng.integers(2))
        ends = [g.zero if is_count else g.const(-math.inf), g.const(math.inf)] * 2
        if is_count:
            weight = g.sub(g.mul(z, location), g.call("loggamma", g.add(z, g.one)))
            kinks, integrand = [], g.call("log", g.add(z, self.positive(jump)))
        else:
            weight = g.mul(g.const(-0.5), g.power(g.sub(z, location), 2))
            kinks, integrand = [jump], g.select(g.node("<", z, jump), g.one, g.call("tanh", z))
        measure = g.node("measure", weight, *ends, *kinks, detail=MeasureKind(0, is_count, False))
        return g.add(integral(g, "mean", measure, integrand), integral(g, "log_mass", measure))


def random_program(seed, slow=None):
    """Odd seeds have special functions and counts, and every fourth of those an integral."""
    rng, g = np.random.default_rng(seed), Graph()
    slow = bool(seed % 2) if slow is None else slow
    k, p, formula = int(rng.integers(1, 4)), int(rng.integers(2, 6)), Formulas(g, rng, slow)
    k = 9 if seed % 8 == 6 else k  # enough for a dense Jacobian
    y, x = g.argument("y", reals(ROWS, 2)), g.argument("x", reals(ROWS + 1, 1))
    params, initial = g.argument("params", reals(p)), g.argument("initial", reals(k))
    t, total, failure = g.variable("t", DATA, INTEGER), g.variable("total"), g.const(-math.inf)
    theta = [g.named(g.index(params, j), f"p{j}") for j in range(p)]
    states, run = [g.variable(f"f{i}") for i in range(k)], g.variable("run", STATE, INTEGER)
    value, count = g.index(y, t, 0), g.index(y, t, 1)
    g.counts.add(count)
    known = [*theta, *states, *states, g.index(x, t, 0)]
    shared = formula([*known, value], 2) if k < 9 else g.call("tanh", g.sum([value, *states]))
    seen = [*known, value, value, shared]

    def moves(leaves, depth):
        """The covariate of the next row is NaN at the end, as a regressor is."""
        ahead = g.mul(formula.pick(theta), g.index(x, g.add(t, g.integer(1)), 0))
        new = [g.call("tanh", g.add(formula(leaves, depth), leaves[-1])) for _ in states]
        new[0] = g.add(new[0], ahead)
        return (
            tuple(zip(states, new, strict=True))
            if rng.random() < 0.8
            else tuple(zip(states, [*new[:1], *states[:-1]], strict=True))
        )

    terms = [formula(seen, 3), formula(theta, 2)]
    terms += [
        g.mul(formula(theta, 1), g.call("log", formula.positive(formula(seen, 1)))) for _ in "ab"
    ]
    if slow:
        terms.append(g.call("loggamma", g.add(count, formula.positive(theta[0]))))
    if slow and seed % 8 == 1:
        terms.append(formula.mean(states[0], theta[1]))
    depth = 2 if k < 9 else 0
    observed = Next(moves(seen, depth), ((total, g.sum(terms)),))
    row = Branch(
        g.node("isnan", value),
        (Next(moves(known, depth)),),
        (Guard(g.node("<", value, g.const(50)), failure), observed),
    )
    waits = Next(((run, g.add(run, g.integer(1))),))
    body = (Branch(g.node("<", run, g.integer(seed % 3)), (waits,), (row,)),)
    carries = (*((f, g.index(initial, i)) for i, f in enumerate(states)), (run, g.integer(0)))
    scan = Scan(t, g.size(y), body, carries, (Reduction(total),))
    statements = (Guard(g.node(">", theta[0], g.const(-5)), failure), scan)
    return Program("objective", "", g, (y, x, params, initial), (), statements, total)


def random_inputs(program, seed, rows=25):
    rng = np.random.default_rng([seed, rows])
    y = np.column_stack([rng.normal(size=rows), rng.choice([0, 1, 2, 7, 254, 255, 300], rows)])
    y[rng.random(rows) < 0.15] = np.nan
    x = np.vstack([rng.normal(size=(rows, 1)), [[np.nan]]])
    sizes = (program.argument(name).type.shape[0] for name in ("params", "initial"))
    return [y, x, *(rng.uniform(-1, 1, size) for size in sizes)]
