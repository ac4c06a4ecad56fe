"""The parts of a special function agree: its value, derivatives, range and plain form."""

import numpy as np
import pytest
import sympy as sp

from gascompile import DeclarationError
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.ranges import range_of
from gascompile.language.functions import SPECIAL

# Ordinary arguments, by the number that a function takes.
POINTS = {1: (0.3,), 2: (0.3, 0.8), 3: (0.3, 0.6, 0.8)}


def call_and_point(name):
    kind = SPECIAL[name]
    (count,) = kind.nargs
    symbols = sp.symbols(f"a:{count}", positive=True)
    point = dict(
        zip(symbols, (2.5, 0) if name == "zeta_derivative" else POINTS[count], strict=True)
    )
    args = [2 if i == kind.order_argument else s for i, s in enumerate(symbols)]
    return kind(*args), {s: x for s, x in point.items() if s in args}


@pytest.mark.parametrize("name", SPECIAL)
def test_the_value_is_in_its_range_and_is_that_of_evalf_and_of_the_plain_form(name):
    call, point = call_and_point(name)
    value, known = float(evaluate(call, point)), range_of(call)
    assert known.low < value < known.high
    for form in [call, *([call.func.plain(*call.args)] if call.func.plain else [])]:
        assert float(form.subs(point)) == pytest.approx(value, rel=1e-12)


def test_the_derivatives_are_those_of_the_value():
    tried = set()
    for name in SPECIAL:
        call, point = call_and_point(name)
        for symbol, partial in zip(call.args, call.partials(*call.args), strict=True):
            if partial is not None:
                sides = evaluate(call, {**point, symbol: point[symbol] + np.array([-1e-4, 1e-4])})
                expected = (sides[1] - sides[0]) / 2e-4
                assert evaluate(partial, point) == pytest.approx(expected, rel=1e-5), name
                tried.add(name)
    assert len(tried) >= 17


def test_a_derivative_that_has_no_routine_is_refused():
    call, point = call_and_point("gamma_cdf")
    with pytest.raises(DeclarationError, match="derivative of gamma_cdf"):
        call.diff(next(iter(point)))
