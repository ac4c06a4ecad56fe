"""The smoother, against Kalman's, a plain loop and the truth of simulations."""

import numpy as np
import pytest
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.structural import UnobservedComponents

import gascompile
from gascompile import DataError

SETTLED = slice(400, None)


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(0)
    return np.cumsum(0.3 * rng.normal(size=600)) + rng.normal(size=600)


def assert_is_kalmans(smoothed, kalman, columns):
    for i, name in enumerate(columns):
        pairs = (
            (smoothed[name], kalman.smoothed_state[i]),
            (smoothed[name.replace("f", "f_std", 1) if "[" in name else f"{name}_std"] ** 2,
             kalman.smoothed_state_cov[i, i]),
        )  # fmt: skip
        for ours, theirs in pairs:
            np.testing.assert_allclose(ours[SETTLED], theirs[SETTLED], rtol=0, atol=1e-9)


@pytest.mark.parametrize("gaps", [[], [450, 451, 452, 500, 599]], ids=["whole", "gaps"])
@pytest.mark.parametrize(
    ("structure", "variances", "keywords", "fixed", "gains"),
    [
        (
            {"irregular": True, "autoregressive": 1},
            [1, 0.3, 0.9],
            {},
            {"omega": 0, "beta": 0.9},
            [],
        ),
        ({"level": "lltrend"}, [1, 0.1, 0.01], {"trend": True}, {}, ["slope"]),
        (
            {"level": "llevel", "autoregressive": 1},
            [1, 0.05, 0.3, 0.7],
            {"components": 2},
            {"omega": 0, "beta": 1, "beta_fast": 0.7},
            ["fast"],
        ),
    ],
    ids=["autoregression", "trend", "components"],
)
def test_a_settled_gaussian_model_has_kalmans(
    series, structure, variances, keywords, fixed, gains, gaps
):
    y = series.copy()
    y[gaps] = np.nan
    kalman = UnobservedComponents(y, **structure, tolerance=0).smooth(variances)
    names = ["alpha", *(f"alpha_{part}" for part in gains)]
    fixed = fixed | dict(zip(names, kalman.filter_results.kalman_gain[:, 0, 400], strict=True))
    fixed["h"] = kalman.forecasts_error_cov[0, 0, 400]
    model = gascompile.compile("normal", links={"mu": "f"}, **keywords)
    smoothed = model.fit(y, fixed=fixed, initial=0.0).smoothed
    assert list(smoothed) == [*model.states, *(f"{f}_std" for f in model.states)]
    assert_is_kalmans(smoothed, kalman, model.states)


def by_hand(f, scores, information, scaling, alpha, beta):
    r, n, rows = 0.0, 0.0, []
    for t in reversed(range(len(f))):
        p, keep = alpha * scaling[t] / beta, beta - alpha * scaling[t] * information[t]
        r, n = scores[t] + keep * r, information[t] + keep * n * keep
        rows.append((f[t] + p * r, p - p * n * p))
    return np.transpose(rows[::-1])


def test_a_garch_follows_the_formula_wherever_that_is_possible(garch, returns):
    result = garch.fit(returns)
    h, p = result.filtered["h"].to_numpy(), result.params
    scores = ((returns.to_numpy() - p["mu"]) ** 2 - h) / (2 * h**2)
    means, variances = by_hand(h, scores, 0.5 / h**2, 2 * h**2, p["alpha"], p["beta"])
    with pytest.warns(RuntimeWarning, match="in units of the state's standard deviation"):
        smoothed = result.smoothed
    possible = (means > 0) & (variances > 0)
    assert 0.9 < possible.mean() < 1
    np.testing.assert_allclose(smoothed["f"][means > 0], means[means > 0], rtol=0, atol=1e-9)
    np.testing.assert_allclose(smoothed["f_std"][possible] ** 2, variances[possible], atol=1e-9)
    assert (smoothed > 0).all(axis=None)


def test_it_beats_the_filter_on_stochastic_volatility():
    from scipy.signal import lfilter

    rng = np.random.default_rng(1)
    truth = lfilter([1], [1, -0.98], 0.08 * rng.normal(size=5000))
    result = gascompile.compile("student_t_scale").fit(np.exp(truth) * rng.standard_t(8, 5000))
    smoothed, offset = result.smoothed, (result.filtered["f"] - truth).mean()
    errors = [table["f"] - offset - truth for table in (smoothed, result.filtered)]
    assert errors[0].std() < 0.9 * errors[1].std()
    assert 0.9 < (errors[0].abs() < 1.96 * smoothed["f_std"]).mean() < 0.99
    assert len(result.plot("smoothed").axes) == 2


@pytest.mark.parametrize("change", [{"update": {"f": "w + a*y + b*f"}}, {"driver": "y"}])
def test_what_is_linear_in_the_score_gives_what_the_standard_recursion_gives(change):
    """A duration is its mean plus its scaled score."""
    standard, params = gascompile.compile("acd"), {"omega": 0.05, "alpha": 0.03, "beta": 0.93}
    other = gascompile.compile("acd", parameters=list("wab" * ("update" in change)), **change)
    y = standard.simulate(params, 300, rng=0)["y"]
    own = dict(zip(other.parameters, [0.05, 0.03, 0.9], strict=True))
    tables = standard.fit(y, fixed=params).smoothed, other.fit(y, fixed=own).smoothed
    np.testing.assert_allclose(*tables, rtol=1e-10)


@pytest.mark.full
def test_further_lags_that_are_0_change_nothing(returns):
    params = {"omega": 0.0, "alpha": 0.08, "beta": 0.97, "mu": 0.0, "nu": 7.0}
    plain = gascompile.compile("student_t_scale").fit(returns[:300], fixed=params)
    longer = gascompile.compile("student_t_scale", lags=(2, 2))
    found = longer.fit(returns[:300], fixed=params | {"alpha2": 0, "beta2": 0}).smoothed
    np.testing.assert_allclose(found, plain.smoothed, rtol=0, atol=1e-10)


def test_long_memory_smooths_as_the_same_lags_do(series):
    params, links = {"omega": 0.0, "alpha": 0.3, "beta": 0.6, "h": 1.0}, {"mu": "f"}
    weights = {"alpha2": 0.3 * 0.4, "alpha3": 0.3 * 0.4 * 0.7, "alpha4": 0.3 * 0.4 * 0.7 * 0.8}
    lags = gascompile.compile("normal", links=links, lags=(4, 1))
    long = gascompile.compile("normal", links=links, fractional=4)
    expected = lags.fit(series, fixed=params | weights).smoothed
    found = long.fit(series, fixed=params | {"d": 0.4}).smoothed
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_seasons_come_near_the_smoother_of_the_true_model():
    rng, rows = np.random.default_rng(0), 5000
    level = np.cumsum(np.cumsum(0.01 * rng.normal(size=rows)) + 0.5 * rng.normal(size=rows))
    steps = 0.1 * rng.normal(size=(rows, 4))
    effects = np.cumsum(steps - steps.mean(axis=1, keepdims=True), axis=0)
    season = effects[np.arange(rows), np.arange(rows) % 4]
    y = level + season + rng.normal(size=rows)
    peer = UnobservedComponents(y, level="lltrend", freq_seasonal=[{"period": 4}])
    best = peer.smooth([1, 0.25, 1e-4, 0.005])
    result = gascompile.compile("normal", links={"mu": "f"}, trend=True, seasonal=4).fit(y)
    smoothed = result.smoothed
    cases = ("f", level, best.level), ("f_season", season, best.freq_seasonal[0])
    for name, truth, theirs in cases:
        error = np.std(smoothed[name] - truth)
        assert error < 1.05 * np.std(theirs.smoothed - truth)
        assert smoothed[f"{name}_std"].mean() == pytest.approx(error, rel=0.2)
    assert len(result.plot("smoothed").axes) == 5


def test_what_has_no_smoother_is_refused(returns, garch):
    with pytest.raises(DataError, match="not linear in the scores"):
        gascompile.compile("gjr").fit(returns[:300]).smoothed  # noqa: B018
    with pytest.raises(DataError, match="divides by beta"):
        garch.fit(returns[:300], fixed={"beta": 0, "alpha": 0}).smoothed  # noqa: B018


@pytest.mark.full
def test_a_vector_state_has_kalmans(series):
    """Independent elements, of which one has a gap."""
    from sympy import log, pi

    from gascompile import Model, observed, parameter, size, state
    from gascompile.arrays import total

    n = size("n")
    y, mu, h = observed("y", shape=n), parameter("mu", shape=n), parameter("h", low=0, shape=n)
    logpdf = total(-log(2 * pi * h) / 2 - (y - mu) ** 2 / (2 * h))
    model = gascompile.compile(Model(logpdf, links={mu: state("f", shape=n)}))
    data = np.column_stack([series, series[::-1]])
    data[450:453, 1] = np.nan
    eye, betas = np.eye(2), [0.9, 0.8]
    matrices = {"design": eye, "obs_cov": eye, "selection": eye, "state_cov": 0.3 * eye}
    peer = MLEModel(data, 2, initialization="stationary", tolerance=0)
    for name, matrix in (matrices | {"transition": np.diag(betas)}).items():
        peer[name] = matrix
    kalman = peer.smooth([])
    gains, variances = kalman.filter_results.kalman_gain, kalman.forecasts_error_cov
    fixed = {"alpha": gains[..., 400].diagonal(), "h": variances[..., 400].diagonal()}
    result = model.fit(data, fixed=fixed | {"omega": 0, "beta": betas})
    smoothed = result.smoothed
    assert_is_kalmans(smoothed, kalman, smoothed.columns[:2])
    assert len(result.plot("smoothed").axes) == 2
