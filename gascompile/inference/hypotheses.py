"""Likelihood-ratio, Wald and Lagrange-multiplier tests."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gascompile.data.arguments import known_names
from gascompile.display.text import note_lines
from gascompile.errors import DataError
from gascompile.estimation.estimate import Setup, estimate, make_setup
from gascompile.estimation.problems import problems_of
from gascompile.estimation.start_values import tied
from gascompile.estimation.static import chosen_rows, fit_static
from gascompile.evaluation.conditional import Conditional
from gascompile.facts import Facts
from gascompile.inference.checks import chi_square_tail, ljung_box
from gascompile.inference.curvature import outer_along
from gascompile.inference.fit import Fit
from gascompile.inference.identification import about_identification, about_other_model

_CLUSTERING = 0.01  # the p-value under which the size of the scores counts as autocorrelated
_TWO_MEASURES = (
    "One model gives probabilities of counts and the other a density, so their log-likelihoods "
    "are not comparable. Compare them by a quantile loss, or use two models of one kind."
)


@dataclass(frozen=True)
class TestResult:
    """The outcome of a test.

    Attributes
    ----------
    name : str
    statistic, pvalue : float
        A small p-value speaks against the hypothesis.
    df : int or None
        The degrees of freedom of a chi-square statistic. None for a normal one, tested two-sided.
    notes : tuple of str
        Any reasons to doubt the p-value.
    """

    __test__ = False  # not one for pytest

    name: str
    statistic: float
    pvalue: float
    df: int | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        degrees = "" if self.df is None else f", df = {self.df}"
        line = f"{self.name}: statistic = {self.statistic:.4g}{degrees}, p = {self.pvalue:.3g}"
        return "\n".join([line, *note_lines(self.notes)])


def chi_square_test(name: str, statistic: float, df: int, notes: Iterable[str] = ()) -> TestResult:
    return TestResult(name, float(statistic), chi_square_tail(float(statistic), df), df, (*notes,))


def about_measures(a: Facts, b: Facts) -> list[str]:
    """A note if one model's likelihood is a probability where the other's is a density."""
    return [] if a.discrete == b.discrete else [_TWO_MEASURES]


def require_same_data(a: Fit, b: Fit) -> None:
    rows = [fit.sample.y[fit.sample.counted] for fit in (a, b)]
    if not np.array_equal(*rows):
        raise DataError("The two fits count different observations. Fit both to the same rows.")


def likelihood_ratio(larger: Fit, smaller: Fit) -> TestResult:
    require_same_data(larger, smaller)
    if larger.setup.free < smaller.setup.free:
        larger, smaller = smaller, larger
    if not (df := larger.setup.free - smaller.setup.free):
        raise DataError(
            "Both fits have the same number of parameters, so neither nests the other. Use aic."
        )
    gain = larger.loglikelihood - smaller.loglikelihood
    if gain < -0.01:
        raise DataError(
            "The larger model has the lower likelihood, so it does not nest the other. Use aic."
        )
    if larger.kernels is smaller.kernels and larger.setup.plan.names == smaller.setup.plan.names:
        notes = about_identification(larger.setup, larger.sample, smaller.estimates)
    else:
        notes = about_other_model(larger, smaller)
    notes += about_measures(larger.kernels.facts, smaller.kernels.facts)
    notes += [] if smaller.converged else ["The search under the restrictions did not converge."]
    return chi_square_test("Likelihood ratio", max(2 * gain, 0.0), df, notes)


def restricted_setup(fit: Fit, restrictions: Any) -> Setup:
    """The fit's own setup, with further values held or tied. Where those leave no long-run mean
    to start from, as beta = 1 does, the first state stays where the fit has it."""
    setup = fit.setup
    if not hasattr(restrictions, "items") or not len(restrictions):
        raise DataError("Give the restrictions as for fixed, such as {'mu': 0} or {'a': 'b'}.")
    restrictions = {str(name): value for name, value in restrictions.items()}
    if again := [name for name in restrictions if name in setup.fixed]:
        raise DataError(f"{again[0]} was fixed in this fit, so it cannot be tested. Fit it first.")
    fixed = setup.fixed | restrictions
    if setup.rule != "unconditional":
        return make_setup(
            setup.kernels, fixed, None, setup.first if setup.rule == "given" else setup.rule
        )
    found = make_setup(setup.kernels, fixed)
    return found if found.rule == setup.rule else make_setup(setup.kernels, fixed, None, fit.first)


def restricted_fit(fit: Fit, restrictions: Any) -> Fit:
    return Fit.of(estimate(restricted_setup(fit, restrictions), fit.sample))


def nested_fits(fit: Fit, restrictions: Any) -> tuple[Fit, Fit]:
    """The fit without the restrictions and with them, from first states found by one rule."""
    smaller = restricted_fit(fit, restrictions)
    if smaller.setup.rule != fit.setup.rule:
        setup = make_setup(fit.kernels, fit.setup.fixed, None, fit.first)
        fit = Fit.of(estimate(setup, fit.sample))
        # The restricted optimum may lie on the edge of what the other search may visit.
        if smaller.loglikelihood > fit.loglikelihood:
            fit = replace(fit, loglikelihood=smaller.loglikelihood)
    return fit, smaller


def wald(fit: Fit, restrictions: Any, covariance: np.ndarray) -> TestResult:
    names = fit.setup.plan.names
    setup = restricted_setup(fit, restrictions)
    fixed = setup.fixed
    weights, departures = np.zeros((len(restrictions), len(names))), np.zeros(len(restrictions))
    for i, name in enumerate(map(str, restrictions.keys())):
        weights[i, names.index(name)] = 1.0
        if isinstance(target := fixed[name], str):
            weights[i, names.index(target)] = -1.0
        else:
            departures[i] = -target
    used = weights.any(axis=0)
    if len(without := np.flatnonzero(used & np.isnan(covariance.diagonal()))):
        raise DataError(
            f"{names[without[0]]} has no standard error (see notes). Use lr_test instead."
        )
    departures += weights @ fit.estimates
    middle = weights[:, used] @ covariance[np.ix_(used, used)] @ weights[:, used].T
    space = setup.plan.space
    null = np.where(space.slots < 0, setup.plan.given, tied(fit.estimates.copy(), space))
    notes = about_identification(fit.setup, fit.sample, null)
    return chi_square_test("Wald", _quadratic(departures, middle), len(departures), notes)


def _quadratic(vector: np.ndarray, matrix: np.ndarray) -> float:
    """vector' matrix^-1 vector, whatever the units."""
    scales = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    unit = vector / scales
    return float(unit @ np.linalg.pinv(matrix / np.outer(scales, scales), rcond=1e-12) @ unit)


def lagrange_multiplier(fit: Fit, released: list[str]) -> TestResult:
    """The score test, in its outer-product form, that these fixed parameters are right."""
    setup = fit.setup
    if not released:
        raise DataError("This fit has no fixed parameter to test. Fit with fixed=, then test.")
    known_names(released, list(setup.fixed), "fixed parameter")
    kept = {key: value for key, value in setup.fixed.items() if key not in released}
    initial = setup.rule if setup.rule in ("unconditional", "estimate") else fit.first
    wider = make_setup(setup.kernels, kept, None, initial)
    at = wider.problem_of(fit.sample).at(fit.estimates[None]).run(with_outer=True)
    basis = wider.plan.space.basis
    outer = outer_along(at.outers[0], basis)
    notes = about_identification(wider, fit.sample, fit.estimates)
    statistic = _quadratic(at.gradients[0] @ basis, outer)
    return chi_square_test("Lagrange multiplier", statistic, wider.free - setup.free, notes)


def movement(fit: Fit, state: str | None, lags: int) -> TestResult:
    """Whether a state moves at all, from the autocorrelation of its score when it is held still.

    This is the Lagrange-multiplier test of Calvori, Creal, Koopman and Lucas (2017).
    """
    facts = fit.kernels.facts
    known_names([] if state is None else [state], facts.states, "state")
    chosen = [
        i
        for i, f in enumerate(facts.states)
        if f == state or (state is None and facts.search.identified[i])
    ]
    recursions = [facts.update.recursions[i] for i in chosen]
    if all(recursions) and state is not None and len(facts.states) > 1:
        still = [facts.parameters[j] for c in recursions if c for j in (*c.alphas, *c.betas)]
        fixed = fit.setup.fixed | dict.fromkeys(still, 0.0)
        null = Fit.of(estimate(make_setup(fit.kernels, fixed), fit.sample))
        scores = null.conditional.score(fit.sample.y)[fit.sample.counted]
    else:
        scores = _static_scores(fit)
    scores = scores[:, chosen] / scores[:, chosen].std(axis=0)
    if len(scores) < 5 * lags:
        raise DataError(f"{lags} lags are too many for {len(scores)} observations. Use fewer.")
    statistic = _autocorrelation_statistic(scores, lags)
    return chi_square_test("Movement (Lagrange multiplier)", statistic, lags * len(chosen))


def _autocorrelation_statistic(scores: np.ndarray, lags: int) -> float:
    """The outer-product form allows for a spread that moves, but rejects far too often when the
    scores are skewed. So it serves only where their size clusters; elsewhere the variance is the
    one that independent scores have."""
    now, past = scores[lags:], np.hstack([scores[lags - k : -k] for k in range(1, lags + 1)])
    products = np.tile(now, lags) * past
    ranks = pd.DataFrame(np.abs(scores)).rank().to_numpy()
    if any(ljung_box(column, lags)[1] < _CLUSTERING for column in ranks.T):
        design = np.hstack([now, products])
        return _quadratic(design.sum(axis=0), design.T @ design)
    covariance = np.tile(scores.T @ scores / len(scores), (lags, lags))
    return _quadratic(products.sum(axis=0), covariance * (past.T @ past))


def _static_scores(fit: Fit) -> np.ndarray:
    """The scores of the states, at the fit in which none of them moves."""
    facts, sample, k = fit.kernels.facts, fit.sample, len(fit.kernels.facts.states)
    rows = chosen_rows(problems_of(fit.kernels, [sample]), len(sample), spread=False)
    held = {name: value for name, value in fit.setup.fixed.items() if not isinstance(value, str)}
    found = fit_static(rows, held, 1e-10).params[0]
    params = fit.params.copy()
    params[[facts.parameters.index(name) for name in facts.static[k:]]] = found[k:]
    carried = fit.path.carried[:-1].copy()
    carried[:, :k] = found[:k]
    return Conditional(fit.kernels, params, carried, sample.x).score(sample.y)[sample.counted]
