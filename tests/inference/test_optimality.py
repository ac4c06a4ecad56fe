"""The optimality measures against closed forms and the papers' propositions."""

import numpy as np
import pytest
from scipy import stats

import gascompile
from gascompile.inference.optimality import PICTURES

NEWTON = {"omega": 0.0, "alpha": 0.05, "beta": 1.0, "mu": 0.0}


def test_the_gaussian_location_model_has_closed_forms():
    alpha, h, true_h, f, true_f = 0.3, 2.0, 1.5, np.array([-1.0, 0.2, 3.0]), 0.5
    model = gascompile.compile("normal", links={"mu": "f"})
    measures = model.optimality(
        {"omega": 0, "alpha": alpha, "beta": 1, "h": h}, model, {"h": true_h}
    )
    gap = f - true_f
    divergence = (np.log(h / true_h) + (true_h + gap**2) / h - 1) / 2
    np.testing.assert_allclose(measures.divergence(f, true_f), divergence, rtol=1e-9)
    realised = ((gap + alpha * (1.7 - f)) ** 2 - gap**2) / (2 * h)
    np.testing.assert_allclose(measures.realised_kl(1.7, f, true_f), realised, rtol=1e-9)
    expected = (((1 - alpha) ** 2 - 1) * gap**2 + alpha**2 * true_h) / (2 * h)
    np.testing.assert_allclose(measures.expected_kl(f, true_f), expected, rtol=1e-9)
    # The score's slopes are 1 / h, so Proposition 4 asks for abs(y - f) > delta_f + delta_y.
    assert list(measures.step_bound([0.29, 0.31], 0.0, 0.1, 0.2)) == [False, True]


def test_score_updates_are_score_equivalent_and_t_garch_is_not(t_gas, garch, t_garch):
    assert t_gas.optimality({**NEWTON, "nu": 5}).score_equivalence()
    assert garch.optimality(NEWTON).score_equivalence()
    measures = t_garch.optimality({**NEWTON, "nu": 5})
    verdict = measures.score_equivalence([4.0])
    edge = np.sqrt(4 * 3 / 5)  # the t's score turns at y^2 = f (nu - 2) / nu, and the update at f
    assert not verdict.equivalent
    np.testing.assert_allclose(
        verdict.failures[["y_from", "y_to"]], [[-2, -edge], [edge, 2]], atol=0.01
    )
    wrong = 2 * np.diff(stats.t(5, scale=edge).cdf([edge, 2]))[0]
    assert measures.improvement_probability(4.0, 4.0) == pytest.approx(1 - wrong, abs=2e-3)


def test_t_gas_fails_only_where_the_step_bound_allows(t_gas):
    measures = t_gas.optimality({"omega": 0.05, "alpha": 0.05, "beta": 0.95, "mu": 0.0, "nu": 5})
    follows, bound = measures.map("score_equivalence"), measures.map("step_bound")
    assert not follows.all(axis=None) and bound.any(axis=None)
    assert not (bound & ~follows).any(axis=None)


def test_each_measure_has_a_picture(t_gas):
    measures = t_gas.optimality({**NEWTON, "nu": 5}, "normal", {"mu": 0.0})
    for kind in PICTURES:
        assert measures.plot(kind, f=[0.8, 1.0, 1.4]).axes[0].get_ylabel() == "f"


def test_improvements_through_time(fitted):
    table = fitted.improvements(50, rng=0)
    assert table["li"].mean() > 0.9
    assert table["cpli"][table["li"]].mean() > 0.9 > 0.5 > table["cpli"][~table["li"]].mean()
