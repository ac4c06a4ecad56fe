"""What is derived depends on the model alone, and not on what was asked before."""

import copy
from dataclasses import FrozenInstanceError

import pytest
import sympy as sp

from gascompile import Model, covariate, expect, observed, parameter, score, state
from gascompile.derivation.derived import derive
from gascompile.derivation.dynamics import Dynamics
from gascompile.expectation.identities import Identities
from gascompile.expectation.result import NoClosedForm

y, mu, h, nu = observed("y"), parameter("mu"), parameter("h", low=0), parameter("nu", low=0)
m, v = state("m"), state("v")
CONSTANT = sp.loggamma((nu + 1) / 2) - sp.loggamma(nu / 2) - sp.log(sp.pi * nu * h) / 2
STUDENT = CONSTANT - (nu + 1) / 2 * sp.log(1 + (y - mu) ** 2 / (nu * h))


def test_a_look_at_an_unused_score_changes_nothing():
    model = Model(STUDENT, {mu: m, h: sp.exp(v)}, driver=sp.tanh(y))
    fresh, used = derive(model).equations, derive(model).equations
    assert used.scaled_score.has(y)
    assert used.method == fresh.method and "information[m, v]" not in used.method


def test_the_conditions_need_no_earlier_call_and_grow_with_none():
    k = parameter("k", low=0)
    pareto = sp.log(k) - (k + 1) * sp.log(1 + (z := observed("z", low=0)) / h) - sp.log(h)
    model = Model(pareto, {h: sp.exp(v)}, driver=z - expect(z) + score(v))
    dynamics = Dynamics(model)
    assert dynamics.conditions == (k > 1,)
    assert list(dynamics.relied_on) == ["E[z]", "information"]
    assert dynamics.mean(z**3).conditions == (k > 3,)
    assert dynamics.conditions == (k > 1,) == copy.deepcopy(dynamics).conditions
    with pytest.raises(FrozenInstanceError):
        dynamics.scalings = ("unit",)


def test_a_closed_form_does_not_hang_on_the_means_taken_before():
    n = observed("n", low=0, discrete=True)
    poisson = Identities(n * sp.log(h) - h - sp.loggamma(n + 1), [n])
    assert sp.expand(poisson.expect(n**3)) == h**3 + 3 * h**2 + h
    with pytest.raises(NoClosedForm):
        poisson.expect(n**3, rounds=1)


def test_a_regression_needs_a_row_and_the_diagonal_of_its_information(monkeypatch):
    count, asked, information = 8, set(), Dynamics.information
    terms = [(state(f"b{i}"), covariate(f"x{i}")) for i in range(count)]

    def counted(self, i, j):
        asked.add(frozenset((i, j)))
        return information(self, i, j)

    monkeypatch.setattr(Dynamics, "information", counted)
    dynamics = derive(Model(STUDENT, {mu: sum(b * x for b, x in terms)})).dynamics
    assert len(asked) < 2 * count
    # The pseudo-inverse of x x' shares one step among the states, in proportion to x.
    step = (nu + 3) * h * (y - mu) / (nu * h + (y - mu) ** 2)
    share = terms[3][1] / sum(x**2 for _, x in terms)
    assert sp.cancel(dynamics.scaled_score(3) / (share * step)) == 1
