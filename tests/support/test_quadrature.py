"""Integrals, sums, quantiles and roots through their hooks, against scipy."""

import numpy as np
import pytest
from scipy import stats

from tests.support.routines import kernel

LAWS = """
def gamma(z, distance, given, values):
    values[1] = z
    return (given[0] - 1.0) * math.log(z) - z - math.lgamma(given[0])

def poisson(z, distance, given, values):
    values[1] = z
    return z * math.log(given[0]) - given[0] - math.lgamma(z + 1.0)

def continuous(given, edges, sums, p):
    panels = np.empty((1024 * (edges.size - 3), 10))
    used = tabulate(gamma, given, edges, sums, panels)
    quantile = table_quantile(gamma, given, edges, sums, p, panels, used)
    edges[3] = quantile
    integrate(gamma, given, edges, sums)
    return quantile

def counts(given, edges, sums, p):
    quantile = count_quantile(poisson, given, edges, sums, 1.0, p)
    edges[3] = quantile
    sum_counts(poisson, given, edges, sums, 1.0)
    return quantile

def below_quantile(given: "real[:]", p: "real", whole: "boolean"):
    edges, sums = np.full(5 - whole, math.inf), np.empty((6, 2))
    edges[0] = edges[2] = 0.0
    edges[4:] = 1.5  # a kink that is not one does no harm
    quantile = counts(given, edges, sums, p) if whole else continuous(given, edges, sums, p)
    return quantile, math.exp(sums[0, 0]), sums[0, 1]
"""


@pytest.mark.parametrize("p", [0.1, 0.5, 0.999])
@pytest.mark.parametrize("a", [0.7, 4.0, 900.0])
def test_a_quantile_and_the_mass_and_mean_below_it(a, p):
    q = stats.gamma.ppf(p, a)
    found = kernel(LAWS)(np.array([a]), p, False)
    np.testing.assert_allclose(found, [q, p, a * stats.gamma.cdf(q, a + 1) / p], rtol=1e-8)
    q = stats.poisson.ppf(p, a)
    mass, found = stats.poisson.cdf(q, a), kernel(LAWS)(np.array([a]), p, True)
    np.testing.assert_allclose(found, [q, mass, a * stats.poisson.cdf(q - 1, a) / mass], rtol=1e-10)


def test_a_root_and_its_derivatives_or_nan():
    solve = kernel("""
        def equations(params, means, point, values, jacobian):
            values[0], values[1] = point[0] ** 2 - params[0], point[1] - means[0] * point[0]
            jacobian[0, 0], jacobian[0, 2] = 2.0 * point[0], -1.0
            jacobian[1, 0], jacobian[1, 1] = -means[0], 1.0

        def solve(params: "real[:]", means: "real[:]", x: "out real[:]", dx: "out real[:, :]"):
            find_root(equations, params, means, x, dx)
    """)
    root, derivatives = np.empty(2), np.empty((2, 1))
    solve(np.array([4.0]), np.array([3.0]), root, derivatives)
    np.testing.assert_allclose([root, derivatives[:, 0]], [[2, 6], [0.25, 0.75]], rtol=1e-9)
    solve(np.array([-4.0]), np.array([3.0]), root, derivatives)
    assert np.isnan(root).all()
