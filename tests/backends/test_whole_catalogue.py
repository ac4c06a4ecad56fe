"""Every kernel of every shipped model, after its passes and in each back end, against the
interpreter on the program as it was written."""

import math
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest

import gascompile
from gascompile import programs
from gascompile.data.arguments import parameter_array
from gascompile.data.sample import make_sample
from gascompile.evaluation.filtering import carried_from
from gascompile.ir.interpreter import interpret
from gascompile.passes import forward, reverse
from gascompile.pipeline import KERNELS, TUNED, through
from tests.checks import covariates_for, ordinary_parameters, scalar_catalogue
from tests.ir.running import assert_agree, imported, interpreted, native

VARIANTS = {
    "lags": {"lags": (2, 2), "regressors": ["v"]},
    "constant": {"driver": "tanh(y - mu)**2 - expect(tanh((y - mu)/sqrt(h))**2)"},
    "root": {"driver": "tanh(y - mu)**2 - expect(tanh(y - mu)**2)/2", "links": {"h": "exp(f)"}},
    "driver": {"driver": "Abs(y - mu) - expect(Abs(y - mu))", "links": {"h": "exp(f)"}},
}
QUICK = {"student_t", "skellam", "lags"}
# numba takes up to half a minute for a package, so the code of most runs as plain Python. The
# first five have every kind of support routine between them, and the last would overflow there.
BY_NUMBA = {"student_t", "negative_binomial", "categorical", "lags", "root", "johnson_su"}
# Their information is three sums deep, which takes the interpreter and plain Python a minute.
WITHOUT_LIMIT = {"bivariate_poisson"}
# Plain Python raises where compiled code gives an infinity, as in the case that an atom leaves out.
IEEE_MATH = SimpleNamespace(**{**vars(math), "log": np.log})
ROWS = 8
# The interpreter's integrals and differences are its own, and good to about this.
TOLERANCE = 1e-6


def cases(quick):
    names = (*scalar_catalogue(), *VARIANTS)
    return [pytest.param(n, marks=() if n in quick else pytest.mark.full) for n in names]


class Case:
    """A model with ordinary parameters, and a few rows of which one is missing."""

    def __init__(self, name):
        self.name, changes = name, VARIANTS.get(name)
        self.model = model = gascompile.compile("student_t" if changes else name, **(changes or {}))
        self.derived, facts = model._kernels.derived, model._facts
        self.has_limit = name not in WITHOUT_LIMIT and self.derived.has_limit
        usual = {"omega": 0.05, "beta": 0.7, "nu": 6.0}
        named = (
            {p: usual.get(p, 0.04) for p in model.parameters}
            if changes
            else ordinary_parameters(model)
        )
        self.params, covariates = parameter_array(facts, named), covariates_for(model, ROWS)
        y = model.simulate(named, ROWS, rng=1, x=covariates)[list(model.observations)].copy()
        if facts.update.allows_missing:
            y.iloc[3] = np.nan
        sample = make_sample(model._kernels, y, covariates)
        self.y, self.x = sample.y, np.vstack([sample.x[:-1], sample.x[:1]])
        # The limit needs the variance of y, which a larger shape gives.
        is_positive = np.isfinite(facts.lows) & np.isinf(facts.highs)
        self.lighter_tails = self.params + 4.0 * is_positive
        self.burn_in = facts.layout.burn_in
        self.first = np.full(len(facts.states), 0.45)
        self.inputs = [self.y, self.x, self.params, self.first]
        self.jacobian = np.zeros((len(self.first), len(self.params)))

    def simulation(self):
        start = carried_from(self.model._facts, self.first)
        return [self.params, start, self.x, np.random.default_rng(2), self.burn_in]

    def euler(self, run, program):
        """Its output comes with the first points."""
        out = np.zeros((2, 4, program.outputs[0].type.shape[-1]))
        out[:, 0, -len(self.first) :] = self.first
        run(self.lighter_tails, self.x[0], 0.25, 3, 1, np.random.default_rng(2), out)
        return out

    def expected_paths(self):
        program = programs.euler(self.derived, as_written=True)
        return self.euler(lambda *arguments: interpret(program, *arguments), program)

    def expected_draws(self):
        program = programs.simulation(self.derived, as_written=True)
        return interpreted(program, self.simulation(), paths=1)

    def expected_gradient(self, **options):
        objective = programs.objective(self.derived.recursion)
        return interpreted(
            forward(objective, chained=["initial"], **options),
            [*self.inputs, self.jacobian + 0.1 * bool(options)],
        )


@pytest.mark.parametrize("name", cases(QUICK))
def test_the_passes_and_the_native_back_end(name):
    case = Case(name)
    derived, inputs = case.derived, [*case.inputs, case.jacobian + 0.1]
    expected = case.expected_gradient(outer=True)
    assert np.isfinite(expected[0]) and expected[1].any()
    objective = programs.objective(derived.recursion)
    backward = reverse(objective, chained=["initial"])
    assert_agree(interpreted(backward, inputs), expected[:2], 1e-9)
    for program in (
        KERNELS["loglik"](derived),
        KERNELS["gradient"](derived),
        through(backward, *TUNED),
    ):
        given, count = inputs[: len(program.inputs)], 1 + len(program.outputs)
        assert_agree(interpreted(program, given), expected[:count], 1e-9)
        assert_agree(native(program, given), expected[:count], TOLERANCE)
    batch = [np.arange(1), np.array([[0, ROWS]]), *inputs[:2], *(a[None] for a in inputs[2:])]
    for lanes in (False, True):
        program = KERNELS["batch"](derived, "given", "outer", lanes)
        assert_agree([a[0] for a in native(program, batch)[1:]], expected, TOLERANCE)
        assert_agree([a[0] for a in interpreted(program, batch)[1:]], expected, 1e-9)

    further = "moving", "terms"
    filtered = interpreted(
        programs.filter(derived.recursion, further, as_written=True), case.inputs
    )
    assert filtered[0] == -1 and filtered[3].sum() == pytest.approx(expected[0], rel=1e-10)
    assert_agree(native(KERNELS["filter"](derived, *further), case.inputs), filtered, TOLERANCE)
    drawn = native(KERNELS["simulate"](derived), case.simulation(), paths=1)
    assert_agree(drawn, case.expected_draws(), TOLERANCE)
    if case.has_limit:
        paths = case.euler(
            case.model._kernels.kernel("euler", True), KERNELS["euler"](derived, True)
        )
        assert_agree([paths], [case.expected_paths()], TOLERANCE)


@pytest.fixture
def case(request):
    return Case(request.param)


@pytest.fixture
def package(case, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", case.name not in BY_NUMBA)
    with (
        imported(case.model._kernels.package(), tmp_path / "package") as found,
        np.errstate(all="ignore"),
    ):
        if case.name not in BY_NUMBA:
            for name, module in list(sys.modules.items()):
                if name.startswith("package.") and hasattr(module, "math"):
                    module.math = IEEE_MATH
        yield found


@pytest.mark.parametrize("case", cases(QUICK - {"student_t"}), indirect=True)
def test_the_generated_package(case, package):
    k = len(case.first)
    options = {"initial": case.first, "x": case.x if case.x.size else None}
    expected = case.expected_gradient()
    assert_agree(package.loglik_gradient(case.y, case.params, **options), expected, TOLERANCE)
    assert_agree([package.loglik(case.y, case.params, **options)], expected[:1], TOLERANCE)
    states = interpreted(programs.filter(case.derived.recursion), case.inputs)[1][:, :k]
    assert_agree([package.filter(case.y, case.params, **options)], [states], TOLERANCE)
    y, states = package.simulate(case.params, ROWS, 2, **options)
    assert_agree(
        [y.ravel(), states.ravel()], [a.ravel() for a in case.expected_draws()[1:3]], TOLERANCE
    )
    if case.has_limit:
        options["x"] = case.x[0] if case.x.size else None
        paths = np.concatenate(
            package.euler_maruyama(case.lighter_tails, 0.75, 0.25, 2, 2, **options), -1
        )
        assert_agree([paths], [case.expected_paths()], TOLERANCE)
