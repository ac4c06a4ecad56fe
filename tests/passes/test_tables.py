"""Models whose information is a sum at each step, against sums taken afresh with scipy."""

import ast

import numpy as np
from scipy import stats

import gascompile
from gascompile.ir.graph import Graph
from gascompile.ir.integrals import MeasureKind, integral, integration_variables
from gascompile.ir.tables import table_argument
from tests.checks import assert_exact_gradient


def filtered(masses, y, omega, alpha, beta):
    """`masses(f)` gives the probabilities of all counts, and their derivatives in f."""
    states = [omega / (1 - beta)]
    for count in y[:-1]:
        mass, slope = masses(states[-1])
        step = slope[count] / mass[count] / np.sum(slope**2 / mass)
        states.append(omega + alpha * step + beta * states[-1])
    return states


def test_a_tabulated_filter_is_the_exact_one():
    model, counts = gascompile.compile("skellam"), np.arange(-25, 60)
    params = {"omega": 0.03, "alpha": 0.2, "beta": 0.97, "b": 1.5}
    y = model.simulate(params, 600, rng=0)["y"]

    def masses(f):
        mass, before = (stats.skellam.pmf(counts - k, np.exp(f), 1.5) for k in (0, 1))
        return mass, np.exp(f) * (before - mass)

    expected = filtered(masses, y.to_numpy(dtype=int) - counts[0], 0.03, 0.2, 0.97)
    assert "table_lacks(" in ast.unparse(model._kernels.functions("filter", "moving", "terms")[-1])
    np.testing.assert_allclose(model.filter(y, params)["f"], expected, rtol=0, atol=1e-10)
    assert_exact_gradient(model, y, params)


def test_a_sum_that_jumps_at_whole_numbers_is_not_tabulated():
    """No node between whole numbers would see the weight that a count has where it equals f."""
    graph = Graph()
    f, (z, _) = graph.variable("f"), integration_variables(graph, 0)

    def argument(weight):
        ends = [graph.zero, graph.const(9)] * 2
        measure = graph.node("measure", weight, *ends, detail=MeasureKind(0, True, False))
        return table_argument([integral(graph, "log_mass", measure)])

    assert argument(graph.mul(f, z)) is f
    assert argument(graph.select(graph.node("==", f, z), graph.one, z)) is None
    assert argument(graph.mul(graph.call("floor", f), z)).detail == "floor"
    assert argument(graph.mul(f, graph.add(z, graph.variable("g")))) is None
