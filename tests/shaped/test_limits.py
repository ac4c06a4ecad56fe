"""The diffusion limit of models with arrays, against scalars, quadrature and the paper."""

import pickle
import warnings
from itertools import combinations_with_replacement, permutations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import stats
from sympy import exp, log, loggamma, pi, sqrt

import gascompile
from gascompile import Model, covariate, lag, observed, parameter, score, size, state
from gascompile.arrays import cumsum, dot, logdet, outer, quad, stack, total
from gascompile.errors import DataError, LimitError
from gascompile.shaped.formulas.numeric import Numbers

EXAMPLES = Path(__file__).parents[2] / "examples" / "models"
S = np.array([[1.3, 0.4, 0.2], [0.4, 0.9, -0.1], [0.2, -0.1, 1.6]])
MU, V = np.array([0.1, -0.2, 0.3]), np.array([0.4, -0.3, 0.1])
full = pytest.mark.full

n = size("n")
y, f = observed("y", shape=n), state("f", shape=n)
h, R = parameter("h", low=0, shape=n), parameter("R", shape=(n, n), kind="correlation")
a, b, nu = parameter("a"), parameter("b"), parameter("nu", low=2)
z = y / sqrt(h)
NORMAL = -(n * log(2 * pi) + total(log(h)) + logdet(R) + quad(z, R)) / 2
CORRELATION = S / np.sqrt(np.outer(S.diagonal(), S.diagonal()))


def example(name, **options):
    return gascompile.compile(EXAMPLES / f"{name}.py", **options)


def t_params(k, nu=7.0):
    of_q = {"omega_Q": 0.05 * S[:k, :k], "alpha_Q": 0.04, "beta_Q": 0.95}
    of_v = {"omega_v": MU[:k] / 10, "alpha_v": 0.1 + MU[:k] / 10, "beta_v": 0.9 + V[:k] / 10}
    return of_q | of_v | {"mu": MU[:k], "nu": nu}


def upper(matrices):
    return matrices[(..., *np.triu_indices(matrices.shape[-1]))]


def normal_rule(covariance, nodes=4):
    """Gauss-Hermite points and weights, which are exact up to degree 2 * nodes - 1."""
    x, w = np.polynomial.hermite_e.hermegauss(nodes)
    k = len(covariance)
    points = np.array([*product(x, repeat=k)]) @ np.linalg.cholesky(covariance).T
    return points, np.prod([*product(w / w.sum(), repeat=k)], axis=1)


def t_rule(covariance, nu):
    """Gauss-Hermite directions, with q / (nu - 2 + q) from its beta law by Gauss-Jacobi."""
    from scipy.special import roots_jacobi

    k, (units, w) = len(covariance), normal_rule(np.eye(len(covariance)))
    lengths = (units**2).sum(axis=1)
    w = w * lengths**2 / (w @ lengths**2)  # exact for even powers of a direction, up to the fourth
    x, v = roots_jacobi(12, nu / 2 - 2, k / 2 - 1)
    share = (x + 1) / 2
    v = v * (1 - share)
    directions = units / np.sqrt(lengths)[:, None] @ np.linalg.cholesky(covariance).T
    points = np.sqrt((nu - 2) * share / (1 - share))[:, None, None] * directions
    return points.reshape(-1, k), np.outer(v / v.sum(), w).ravel()


def assert_moments(sde, at, changes, weights, rtol=1e-9):
    mean = weights @ changes
    covariance = (changes - mean).T * weights @ (changes - mean)
    assert_allclose(sde.drift(at) * sde.step, mean, rtol, 1e-11)
    assert_allclose(sde.covariance(at) * sde.step, covariance, rtol, 1e-11)


def assert_sample(changes, mean, covariance, errors=4.5):
    """Within so many of the sample's own standard errors."""
    centred, root = changes - mean, np.sqrt(len(changes))
    assert (np.abs(centred.mean(axis=0)) <= errors * centred.std(axis=0) / root + 1e-12).all()
    products = centred[:, :, None] * centred[:, None]
    gaps = np.abs(products.mean(axis=0) - covariance)
    assert (gaps <= errors * products.std(axis=0) / root + 1e-12).all()


def increments(paths):
    values = np.concatenate([paths.x, paths.states], axis=2)
    return values[:, -1] - values[:, 0]


def assert_same(sde, at, scalar, scalar_at):
    assert_allclose(sde.drift(at), scalar.drift(scalar_at), 1e-7, 1e-10)
    assert_allclose(sde.covariance(at), scalar.covariance(scalar_at), 1e-7, 1e-10)


@pytest.fixture(scope="module")
def t():
    return gascompile.compile("multivariate_t")


@pytest.fixture(scope="module")
def panel():
    return example("pooled_panel")


@pytest.mark.parametrize("k", [1, 2, 3])
def test_multivariate_t_against_quadrature(t, k):
    p, v, q = t_params(k), V[:k], S[:k, :k]
    roots, r = np.sqrt(q.diagonal()), CORRELATION[:k, :k]
    e, weights = t_rule(r, 7.0)
    solved = e @ np.linalg.inv(r)
    w = ((7 + k) / (5 + (e * solved).sum(axis=1)))[:, None]
    of_v = p["omega_v"] + p["alpha_v"] * (w * e * solved - 1) / 2 + (p["beta_v"] - 1) * v
    driver = w[..., None] * (e * roots)[:, None] * (e * roots)[..., None] - q
    of_q = upper(p["omega_Q"] + 0.04 * driver - 0.05 * q)
    changes = np.hstack([p["mu"] + e * np.exp(v / 2), of_v, of_q])
    assert_moments(t.diffusion(p, 1 / 252), {"v": v, "Q": q}, changes, weights)


def unrolled_t(k):
    """The model multivariate_t in scalars, with the same coefficients for all of Q."""
    ys, mus = (
        [kind(f"{s}{i}") for i in range(k)] for kind, s in [(observed, "y"), (parameter, "m")]
    )
    hs, vs = [parameter(f"h{i}", low=0) for i in range(k)], [state(f"v{i}") for i in range(k)]
    qs = {(i, j): state(f"q{i}{j}") for i, j in combinations_with_replacement(range(k), 2)}
    rs = {(i, j): parameter(f"r{i}{j}", low=-1, high=1) for i, j in qs if i < j}
    matrix = sp.Matrix(k, k, lambda i, j: rs.get((min(i, j), max(i, j)), 1))
    e = sp.Matrix([(ys[i] - mus[i]) / sqrt(hs[i]) for i in range(k)])
    form = (e.T * matrix.adjugate() * e)[0] / matrix.det()
    c = loggamma((nu + k) / 2) - loggamma(nu / 2) - k * log(pi * (nu - 2)) / 2
    logpdf = c - (sum(map(log, hs)) + log(matrix.det()) + (nu + k) * log(1 + form / (nu - 2))) / 2
    links = dict(zip(hs, map(exp, vs), strict=True))
    links |= {r: qs[i, j] / sqrt(qs[i, i] * qs[j, j]) for (i, j), r in rs.items()}
    w = (nu + k) / (nu - 2 + form)
    driver = {q: w * e[i] * e[j] * sqrt(qs[i, i] * qs[j, j]) - q for (i, j), q in qs.items()}
    return gascompile.compile(Model(logpdf, links=links, scaling="unit", driver=driver))


@pytest.mark.parametrize("k", [1, pytest.param(2, marks=full), pytest.param(3, marks=full)])
def test_multivariate_t_equals_its_scalar_declaration(t, k):
    p = t_params(k)
    if k == 1:  # in scalars Q would move nothing, so compare x and v
        one = gascompile.compile("student_t", links={"h": "exp(f)"}, scaling="unit")
        scalar = one.diffusion({"omega": 0.01, "alpha": 0.11, "beta": 0.94, "mu": 0.1, "nu": 7})
        sde, at = t.diffusion(p), {"v": 0.4, "Q": 1.3}
        assert_allclose(sde.drift(at)[:2], scalar.drift(0.4), 1e-7)
        assert_allclose(sde.covariance(at)[:2, :2], scalar.covariance(0.4), 1e-7, 1e-12)
        return
    given, at = {"nu": 7.0}, {}
    for i in range(k):
        given |= {f"{c}_v{i}": p[f"{c}_v"][i] for c in ("omega", "alpha", "beta")}
        given[f"m{i}"], at[f"v{i}"] = MU[i], V[i]
    for i, j in combinations_with_replacement(range(k), 2):
        given |= {f"omega_q{i}{j}": 0.05 * S[i, j], f"alpha_q{i}{j}": 0.04, f"beta_q{i}{j}": 0.95}
        at[f"q{i}{j}"] = S[i, j]
    assert_same(t.diffusion(p), {"v": V[:k], "Q": S[:k, :k]}, unrolled_t(k).diffusion(given), at)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_a_panel_is_so_many_scalar_models(panel, k):
    one = gascompile.compile("poisson", scaling="inverse_sqrt", links={"m": "exp(f)"})
    sde = panel.diffusion({"omega": MU[:k], "alpha": 0.2, "beta": 0.9}, 0.25)
    drift, covariance = np.zeros(2 * k), np.zeros((2 * k, 2 * k))
    for i in range(k):
        scalar = one.diffusion({"omega": MU[i], "alpha": 0.2, "beta": 0.9}, 0.25)
        drift[i::k], covariance[i::k, i::k] = scalar.drift(V[i]), scalar.covariance(V[i])
    assert_allclose(sde.drift(V[:k]), drift, 1e-7)
    assert_allclose(sde.covariance(V[:k]), covariance, 1e-7)


def test_theorem_5_3_with_full_matrices():
    """Equations 5.50, 5.51, 5.55, 5.57 and 5.58."""
    pair, q, rho = observed("y", shape=2), state("f", shape=3), parameter("rho", low=-1, high=1)
    c, A, B = parameter("c", shape=3), parameter("A", shape=(3, 3)), parameter("B", shape=(3, 3))
    matrix = (1 - rho) * gascompile.arrays.identity(2) + rho
    logpdf = log(nu / (2 * pi * (nu - 2))) - logdet(matrix) / 2
    logpdf -= (nu + 2) / 2 * log(1 + quad(pair, matrix) / (nu - 2))
    links, update = {rho: q[1] / sqrt(q[0] * q[2])}, {q: c + dot(A, score(q)) + dot(B, q)}
    model = gascompile.compile(Model(logpdf, links=links, scaling="unit", update=update))
    gain, rates, at = np.triu(S) / 10, np.tril(S) / 20, np.array([1.3, 0.5, 0.8])
    sde = model.diffusion({"c": MU, "A": gain, "B": np.eye(3) - rates, "nu": 6})
    r = at[1] / np.sqrt(at[0] * at[2])
    slopes = np.array([1, -2, 1]) / at
    information = (
        r**2 * (2 + 6 * (1 + r**2)) / (4 * 10 * (1 - r**2) ** 2) * np.outer(slopes, slopes)
    )
    expected = np.zeros((5, 5))
    expected[:2, :2], expected[2:, 2:] = [[1, r], [r, 1]], gain @ information @ gain.T
    assert_allclose(sde.drift(at), [0, 0, *(MU - rates @ at)], 1e-10)
    assert_allclose(sde.covariance(at), expected, 1e-10, 1e-14)
    assert "Cov(df[t], df[t]) = A I[t] A' dt" in repr(model.limit())
    # Equation 5.49.
    finer = sde.discretize(0.25)
    assert_allclose(finer.filter(like="A["), gain.ravel() / 2, 1e-6, 1e-8)
    assert_allclose(finer.filter(like="B["), (np.eye(3) - rates / 4).ravel(), 1e-6, 1e-8)


def test_any_quadratic_update_of_a_normal():
    """With leverage, so that x and f are correlated, and with a mean that is not 0."""
    mixed = cumsum(z) * dot(R, z) + total(h * z) * z + total(z) ** 2 + dot(outer(z, cumsum(z)), h)
    model = Model(NORMAL, links={h: exp(f)}, update={f: b * f + a * (mixed - 2 * z)})
    e, weights = normal_rule(CORRELATION)
    sums, variances = e.cumsum(axis=1), np.exp(V)
    shock = sums * (e @ CORRELATION) + (e @ variances)[:, None] * e + sums[:, -1:] ** 2
    shock += e * (sums @ variances)[:, None] - 2 * e
    changes = np.hstack([e * np.sqrt(variances), 0.1 * shock - 0.1 * V])
    sde = gascompile.compile(model).diffusion({"a": 0.1, "b": 0.9, "R": CORRELATION})
    assert_moments(sde, V, changes, weights)


def test_dcc_drifts_towards_its_correlations():
    model = gascompile.compile("dcc_t")
    p = {"omega_f": 0.1, "alpha_f": 0.08, "beta_f": 0.9, "mu": MU, "nu": 9}
    p |= {"omega_Q": 0.05 * S, "alpha_Q": 0.04, "beta_Q": 0.95}
    sde, at = model.diffusion(p), {"f": np.exp(V), "Q": S}
    assert_allclose(sde.drift(at)[6:], upper(0.04 * (CORRELATION - S)), 1e-10, 1e-14)
    # t-GARCH, as in the paper's Figure 1.
    assert_allclose(sde.covariance(at).diagonal()[3:6], 2 * (0.08 * np.exp(V)) ** 2 * 8 / 5)
    assert "conditions: nu > 4" in repr(model.limit())
    with pytest.raises(LimitError, match="it needs nu > 4"):
        model.diffusion(p | {"nu": 4})
    with pytest.raises(LimitError, match="No values of this update's coefficients"):
        sde.discretize(0.5)


def test_wishart_against_its_textbook_covariance():
    sde = gascompile.compile("wishart").diffusion(
        {"omega": S / 5, "alpha": 0.2, "beta": 0.9, "k": 8}
    )
    i, j = np.triu_indices(3)
    of_y = (S[i][:, i] * S[j][:, j] + S[i][:, j] * S[j][:, i]) / 8
    assert_allclose(of_y.diagonal(), upper(stats.wishart(8, S / 8).var()))
    assert_allclose(sde.covariance(S), np.kron([[1, 0.2], [0.2, 0.04]], of_y), 1e-10)
    assert_allclose(sde.drift(S), [*upper(S), *upper(S / 10)])


def test_matrix_f_against_quadrature_and_draws():
    model = gascompile.compile("matrix_f", scaling="unit")
    p = {"alpha": 0.2, "beta": 0.9, "k": 9, "nu": 24}
    x, w = np.polynomial.legendre.leggauss(200)
    share = (x + 1) / 2
    one, slope = 1.3 * 22 / 9 * share / (1 - share), (33 * share - 9) / (2 * 1.3)
    changes = np.column_stack([one, 0.05 + 0.2 * slope - 0.13])
    sde = model.diffusion(p | {"omega": [[0.05]]})
    assert_moments(sde, 1.3, changes, w / 2 * stats.beta.pdf(share, 4.5, 12))

    rng, count = np.random.default_rng(0), 40_000
    scale, sde = S * 20 / 9, model.diffusion(p | {"omega": S / 10})
    roots = np.linalg.cholesky(stats.invwishart(24, scale).rvs(count, rng))
    normals = roots @ rng.normal(size=(count, 3, 9))
    ys = normals @ normals.swapaxes(1, 2)
    scores = (24 * np.linalg.inv(scale) - 33 * np.linalg.inv(scale + ys)) / 2 * 20 / 9
    assert_sample(np.hstack([upper(ys), 0.2 * upper(scores)]), sde.drift(S), sde.covariance(S))
    assert model.diffusion(p | {"omega": S / 10, "nu": 5.5}).variables[0] == "f[0,0]"


def test_a_function_of_one_element_has_an_exact_drift():
    """GJR's term, whose covariances between series have no formula."""
    driver = {f: sp.Piecewise((y**2, y < 0), (0, True))}
    model = gascompile.compile(Model(NORMAL, links={h: f}, driver=driver))
    sde = model.diffusion({"omega": 0.1, "alpha": 0.2, "beta": 0.8, "R": CORRELATION})
    assert_allclose(sde.drift(np.exp(V))[3:], 0.1 - 0.1 * np.exp(V), 1e-10)
    assert_allclose(sde.discretize(0.25).iloc[[0, 3, 6]], [0.025, 0.1, 0.925], 1e-7)
    with pytest.warns(RuntimeWarning, match="covariance has no formula"):
        variances = sde.covariance(np.exp(V)).diagonal()
    assert_allclose(variances[3:], 1.25 * (0.2 * np.exp(V)) ** 2, 0.05)


def test_rankings_are_summed_over_or_else_estimated_with_a_warning():
    model, worths = gascompile.compile("plackett_luce"), V - V.mean()
    changes, weights = [], []
    for order in map(list, permutations(range(3))):
        score, chance = np.zeros(3), 1.0
        for place, i in enumerate(order):
            shares = np.exp(worths[order[place:]]) / np.exp(worths[order[place:]]).sum()
            score[i], chance = score[i] + 1, chance * shares[0]
            score[order[place:]] -= shares
        changes.append([*(1 + np.argsort(order)), *(0.2 * score - 0.1 * worths)])
        weights.append(chance)
    sde = model.diffusion({"omega": np.zeros(3), "alpha": 0.2, "beta": 0.9})
    assert_moments(sde, worths, np.array(changes), np.array(weights))
    many = model.diffusion({"omega": np.zeros(9), "alpha": 0.2, "beta": 0.9})
    with pytest.warns(RuntimeWarning, match="estimated from .* standard error"):
        assert_allclose(many.covariance(0.0).diagonal()[:9], (81 - 1) / 12, 0.01)


def test_an_update_with_no_formula_is_estimated_and_simulated():
    model = Model(NORMAL, links={h: exp(f)}, update={f: b * f + a * sp.Abs(z * total(z))})
    with pytest.warns(RuntimeWarning, match="nothing checks that it is finite"):
        sde = gascompile.compile(model).diffusion({"a": 0.1, "b": 0.9, "R": CORRELATION})
    spread = np.sqrt(CORRELATION.sum())
    r = CORRELATION.sum(axis=0) / spread
    exact = [0, 0, 0, *(0.2 / np.pi * spread * (np.sqrt(1 - r**2) + r * np.arcsin(r)) - 0.1 * V)]
    with pytest.warns(RuntimeWarning, match="drift of f has no formula"):
        assert_allclose(sde.drift(V), exact, atol=2e-3)
    with pytest.warns(RuntimeWarning, match="covariance has no formula"):
        covariance = sde.covariance(V)
    paths = sde.simulate(0.1, 0.1, 20_000, V, rng=0)
    assert_sample(increments(paths), 0.1 * np.array(exact), 0.1 * covariance)


def test_the_formulas_give_the_numbers(t, panel):
    cases = [
        (t, t_params(3), {"v": V, "Q": S}),
        (panel, {"omega": MU, "alpha": 0.2, "beta": 0.9}, {"f": V}),
    ]
    for model, p, at in cases:
        limit, sde = model.limit(), model.diffusion(p)
        given = p | at | {"n": 3} | {k.replace("beta", "theta"): 1 - p[k] for k in p if "beta" in k}
        if model is t:
            # Of the log variances of a t (Creal, Koopman and Lucas 2011).
            given["I_v"] = (10 * (np.eye(3) + np.linalg.inv(CORRELATION) * CORRELATION) - 2) / 48
        everything = sp.Tuple(*limit.drift, *limit.covariance, *limit.constants.values())
        values = Numbers({s: given[s.name] for s in everything.free_symbols if s.name in given})
        for name, formula in limit.constants.items():
            if not {s.name for s in formula.free_symbols} & {"y", "z"}:
                values = values.where({name: values(formula)[0]})
        drift = [values(x)[0] for x in limit.drift]
        assert_allclose(
            sde.drift(at), np.hstack([upper(x) if x.ndim > 1 else x for x in drift]), atol=1e-14
        )
        blocks = [
            [values(limit.covariance[i, j])[0] + np.zeros((3, 3)) for j in (0, 1)] for i in (0, 1)
        ]
        assert_allclose(sde.covariance(at)[:6, :6], np.block(blocks), 1e-9, 1e-14)
    assert t.limit().variables == ("x", "v", "Q")
    assert "dQ[t] = (omega_Q - theta_Q Q[t]) dt + alpha_Q" in " ".join(repr(t.limit()).split())
    assert t.limit().latex().count("= ") == repr(t.limit()).count(" = ")


def test_names_steps_and_thetas(t):
    p = t_params(2) | {"mu": pd.Series(MU[:2], ["IBM", "KO"])}
    sde, at = t.diffusion(p, 0.25), {"v": V[:2], "Q": S[:2, :2]}
    assert sde.variables[1:] == ("x[KO]", "v[IBM]", "v[KO]", "Q[IBM,IBM]", "Q[IBM,KO]", "Q[KO,KO]")
    rates = sde.params[["theta_Q", "alpha_Q", "omega_Q[IBM,KO]", "theta_v[KO]", "nu"]]
    assert_allclose(rates, [0.2, 0.08, 0.08, 0.52, 7])
    again = pickle.loads(pickle.dumps(t.sde(sde.params, 0.25)))
    flat = [*V[:2], *upper(S[:2, :2])]
    assert_allclose(again.covariance(flat), sde.covariance(at), atol=1e-14)
    assert_allclose(again.drift(pd.Series(flat, sde.variables[2:])), sde.drift(at), atol=1e-14)
    assert sde.discretize(0.125)["beta_Q"] == pytest.approx(0.975)
    with pytest.warns(RuntimeWarning, match="too long"):
        sde.discretize(2)
    with pytest.raises(DataError, match="but not both"):
        t.diffusion(p | {"theta_Q": 0.1})
    with pytest.raises(DataError, match="Q is not positive definite"):
        sde.drift({"v": 0, "Q": [[1, 2], [2, 1]]})
    with pytest.raises(DataError, match="no state g"):
        sde.drift({"v": 0, "g": 1})


def test_a_step_has_the_drift_and_the_covariance_and_is_normal(t):
    sde, at = t.diffusion(t_params(3), 0.5), {"v": V, "Q": S}
    changes = increments(sde.simulate(0.1, 0.1, 30_000, at, rng=0))
    assert_sample(changes, 0.1 * sde.drift(at), 0.1 * sde.covariance(at))
    assert np.abs(stats.kurtosis(changes)).max() < 0.15


def test_paths_end_where_the_discrete_model_does(t):
    """After 50 rows of a persistent model, whose states have the same first two moments."""
    p = t_params(2) | {"alpha_v": 0.03, "beta_v": 0.99, "alpha_Q": 0.01, "beta_Q": 0.99}
    at, rng = {"v": V[:2], "Q": S[:2, :2]}, np.random.default_rng(0)
    v, q = (np.repeat(x[None], 20_000, 0) for x in at.values())
    for _ in range(50):
        x = (np.linalg.cholesky(q) @ rng.normal(size=(len(q), 2, 1)))[..., 0]
        x *= np.sqrt(5 / rng.chisquare(7, (len(q), 1)))
        parts = x * np.linalg.solve(q, x[..., None])[..., 0]
        w = 9 / (5 + parts.sum(axis=1, keepdims=True))
        v = p["omega_v"] + 0.03 * (w * parts - 1) / 2 + 0.99 * v
        q = p["omega_Q"] + 0.01 * (w[..., None] * x[:, None] * x[..., None] - q) + 0.99 * q
    ends = np.hstack([v, upper(q)])
    paths = t.diffusion(p, 0.02).simulate(1, 0.02, 4000, at, rng=1, keep="ends")
    assert_sample(paths.states[:, -1], ends.mean(axis=0), np.cov(ends.T))


def test_what_is_kept_and_the_workers_do_not_change_the_paths(t):
    sde = t.diffusion(t_params(3))
    whole = sde.simulate(300, 0.1, 50, rng=0, workers=1)
    thinned = sde.simulate(300, 0.1, 50, rng=0, workers=2, keep=30)
    assert np.array_equal(whole.states[:, ::30], thinned.states)
    assert np.array_equal(upper(thinned.array("Q")), thinned.states[..., 3:])
    assert_allclose(thinned.array("Q")[:, 0], [S] * 50)
    assert list(thinned.table()) == ["path", *sde.variables]
    assert len(thinned.plot().axes) == 9


def test_matrices_stay_positive_definite_and_say_what_that_cost(t):
    sde = t.diffusion(t_params(3) | {"alpha_Q": 0.4})
    with pytest.warns(RuntimeWarning, match="held back"):
        paths = sde.simulate(20, 1, 100, rng=0)
    assert paths.rejected > 0.01 and np.linalg.eigvalsh(paths.array("Q")).min() > 0
    with pytest.raises(DataError, match="diverges"):
        t.diffusion(t_params(3) | {"beta_v": 1.5}).simulate(100, 1, initial={"v": 5}, rng=0)


def test_many_series_are_simulated_without_their_covariance(t):
    p = {"omega_Q": np.eye(600) / 50, "alpha_Q": 0.001, "beta_Q": 0.98, "mu": 0, "nu": 7}
    sde = t.diffusion(p | {"omega_v": 0, "alpha_v": 0.05, "beta_v": 0.98})
    with pytest.raises(DataError, match=r"covariance of 181,500 variables would need .* GB"):
        sde.covariance({"v": 0, "Q": np.eye(600)})
    with pytest.raises(DataError, match="GB of memory"):
        sde.simulate(1000, 1, 1000)
    apart = sde.simulate(1, 1, rng=0).array("Q")[0, 1][np.triu_indices(600, 1)]
    assert apart.std() == pytest.approx(0.001 * np.sqrt(607 / 609), rel=0.01)


def test_covariates_are_held_and_a_fit_has_a_limit():
    m, u = parameter("m", shape=n), covariate("x")
    logpdf = total(-log(2 * pi) / 2 - (y - m) ** 2 / 2)
    model = gascompile.compile(Model(logpdf, links={m: f}, regressors={f: [u]}))
    p = {"omega": MU, "alpha": 0.2, "beta": 0.9, "gamma_x": V}
    with pytest.raises(LimitError, match="Covariates have no law"):
        model.diffusion(p)
    sde = model.diffusion(p, x={"x": 2.0})
    assert sde.variables[0] == "x[0]"
    assert_allclose(sde.drift(1.0), [1, 1, 1, *(MU + 2 * V - 0.1)])
    paths = sde.simulate(0.5, 0.5, 5000, 1.0, rng=0)
    assert_sample(
        increments(paths), sde.drift(1.0) / 2, np.kron([[1, 0.2], [0.2, 0.04]], np.eye(3)) / 2
    )
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=[*"abc"])
    fitted = model.fit(data, fixed=p, x={"x": np.ones(60)}).diffusion(x={"x": 2.0})
    assert fitted.variables[-1] == "f[c]"
    assert_allclose(fitted.drift(1.0), sde.drift(1.0))


def test_models_with_no_limit_are_refused():
    with pytest.raises(LimitError, match="labels in player1, player2"):
        gascompile.compile("bradley_terry").limit()
    m, g = parameter("m", shape=2), state("g", shape=2)
    pair = observed("y", shape=2)
    logpdf = total(-log(2 * pi) / 2 - (pair - m) ** 2 / 2)

    def limit(density=logpdf, **options):
        return gascompile.compile(Model(density, links={m: g}, scaling="unit", **options)).limit()

    with pytest.raises(LimitError, match="not Markov"):
        limit(driver={g: pair - lag(pair)})
    with pytest.raises(LimitError, match="turns or resets"):
        limit(update={g: stack(g[1], -g[0]) + a * score(g)})
    assert limit(update={g: stack(g[0] + g[1], b * g[1]) + a * score(g)}).variables == ("x", "g")
    cauchy = total(-log(pi) - log(1 + (pair - m) ** 2))
    with pytest.raises(LimitError, match="no finite variance"):
        limit(cauchy, driver={g: pair - m})
    assert limit(cauchy).variables == ("g",) and "y has no variance" in repr(limit(cauchy))


@full
def test_a_step_that_stays_random_in_a_copulas_own_variable_is_not_taken_for_its_mean():
    limit = example("t_copula_margins").limit()
    assert "The variance of a step of Q has no formula" in repr(limit)


@full
def test_a_copula_has_an_exact_drift_and_an_estimated_covariance():
    p = {"omega_f": 0.1, "alpha_f": 0.08, "beta_f": 0.9, "mu": MU, "nu": 9}
    p |= {"omega_Q": 0.05 * S, "alpha_Q": 0.04, "beta_Q": 0.95}
    sde, at = example("gaussian_copula_margins").diffusion(p), {"f": np.exp(V), "Q": S}
    with warnings.catch_warnings(action="error"):
        drift = sde.drift(at)
    assert_allclose(
        drift, [*MU, *(0.1 - np.exp(V) / 10), *upper(0.04 * (CORRELATION - S))], atol=1e-14
    )
    with pytest.warns(RuntimeWarning, match="estimated"):
        covariance = sde.covariance(at)
    assert_allclose(
        covariance.diagonal()[:6], [*np.exp(V), *(2 * (0.08 * np.exp(V)) ** 2 * 12 / 9)], 0.02
    )
    assert_sample(increments(sde.simulate(0.1, 0.1, 5000, at, rng=0)), drift / 10, covariance / 10)
