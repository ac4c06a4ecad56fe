"""The optimiser on functions that are no models, against scipy's SLSQP and known answers."""

import numpy as np
import pytest
from scipy import optimize

from gascompile.optimise.derivative_free import evolve
from gascompile.optimise.search import ascend
from gascompile.optimise.state import CONVERGED, INFEASIBLE, Settings, Trials


def regression(seed, n, rows=200):
    """A logistic regression's log-likelihood, each row's gradient, and its Hessian."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, n)) @ (np.eye(n) + 0.3 * rng.normal(size=(n, n)) / np.sqrt(n))
    y = rng.random(rows) < 1 / (1 + np.exp(-x @ rng.normal(size=n) / np.sqrt(n)))

    def at(b):
        p = (1 + np.tanh(x @ b / 2)) / 2
        value = (y * (x @ b) - np.logaddexp(0, x @ b)).sum()
        return value, (y - p)[:, None] * x, -(x.T * p * (1 - p)) @ x

    return at


def no_constraints(b):
    return np.empty(0), np.empty((0, len(b)))


def climbed(function, starts, newton, bounds=(-np.inf, np.inf), constraints=no_constraints):
    count, n = np.shape(starts)
    m = len(constraints(starts[0])[0])
    shapes = (), (n,), (n, n), (n, n), (m,), (m, n)
    trials = Trials(np.array(starts, dtype=float), *(np.zeros((count, *s)) for s in shapes))

    def evaluate(problems, with_curvature):
        for i in problems:
            trials.values[i], scores, hessian = function(trials.params[i])
            trials.gradients[i] = scores.sum(axis=0)
            trials.slacks[i], trials.jacobians[i] = constraints(trials.params[i])
            if with_curvature:
                trials.outers[i], trials.hessians[i] = scores.T @ scores, hessian

    box = np.array([np.full(n, end) for end in (*bounds, np.nan)])
    terms = np.full(count, len(function(starts[0])[1]))
    interval = 4 if newton or n > 12 else 1
    settings = Settings(np.arange(n), box, terms, newton, True, 1e-11, 500, interval)
    return ascend(evaluate, trials, settings), trials.params


def disc_and_plane(b):
    return np.array([0.3 - b @ b, 0.2 - b.sum()]), np.array([-2 * b, -np.ones(len(b))])


@pytest.mark.parametrize("newton", [True, False])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-0.3, 0.25)])
@pytest.mark.parametrize("constraints", [no_constraints, disc_and_plane])
@pytest.mark.parametrize(("seed", "n"), [(0, 1), (1, 3), (2, 6), (3, 30)])
def test_a_concave_function_from_inside_and_outside_its_constraints(
    seed, n, constraints, bounds, newton
):
    function = regression(seed, n)
    starts = [np.zeros(n), np.full(n, 0.24), np.linspace(-0.29, 0.2, n)]
    found, points = climbed(function, starts, newton, bounds, constraints)
    peer = optimize.minimize(
        lambda b: (-function(b)[0], -function(b)[1].sum(axis=0)),
        starts[0],
        jac=True,
        method="SLSQP",
        bounds=[bounds] * n,
        constraints=[{"type": "ineq", "fun": lambda b: np.append(constraints(b)[0], 1.0)}],
        options={"ftol": 1e-11, "maxiter": 500},
    )
    assert (found.status == CONVERGED).all()
    np.testing.assert_allclose(found.values, -peer.fun, atol=1e-6)
    np.testing.assert_allclose(points, [peer.x] * 3, atol=1e-4)
    assert all((constraints(b)[0] > -1e-12).all() for b in points)


@pytest.mark.parametrize("newton", [True, False])
def test_a_curved_valley_from_where_it_is_not_concave(newton):
    def rosenbrock(b):
        """Terms that cancel keep the outer product definite at the top."""
        rows = np.vstack([-optimize.rosen_der(b), np.eye(2), -np.eye(2)])
        return -optimize.rosen(b), rows, -optimize.rosen_hess(b)

    found, points = climbed(rosenbrock, [[-1.2, 1.0], [0.0, 3.0]], newton)
    assert (found.status == CONVERGED).all()
    np.testing.assert_allclose(points, 1.0, atol=1e-4)


def test_the_errors_are_the_sandwichs():
    function = regression(5, 4)
    found, (point,) = climbed(function, climbed(function, [np.zeros(4)], True)[1], True)
    assert np.isfinite(found.hessians).all()  # it is from that very point
    _, scores, hessian = function(point)
    spread = np.linalg.solve(hessian, scores.T)
    np.testing.assert_allclose(found.errors[0], np.linalg.norm(spread, axis=1), rtol=1e-9)


def test_constraints_that_contradict_each_other_are_reported():
    def apart(b):
        return np.array([b[0] - 1, -b[0] - 1]), np.array([[1.0, 0.0], [-1.0, 0.0]])

    found, _ = climbed(regression(0, 2), [np.zeros(2)], True, constraints=apart)
    assert found.status[0] == INFEASIBLE


def test_evolution_climbs_a_staircase():
    def stairs(points):
        return -np.floor(10 * np.abs(points - [1.0, -2.0])).sum(axis=1)

    point, value = evolve(stairs, np.zeros(2), np.eye(2), 40, 100)
    assert value == 0 and np.abs(point - [1.0, -2.0]).max() < 0.1
