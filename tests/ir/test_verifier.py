"""The verifier refuses each kind of fault, and the interpreter runs a program written by hand."""

from dataclasses import replace

import numpy as np
import pytest

from gascompile.ir.graph import DATA, Graph
from gascompile.ir.integrals import integration_variables
from gascompile.ir.program import Branch, Guard, Let, Next, Program, Reduction, Scan, Store
from gascompile.ir.types import INTEGER, ROWS, Size, reals
from gascompile.ir.verifier import InvalidProgram, verify
from tests.ir.running import interpreted, native

g = Graph()
y, w = g.argument("y", reals(ROWS)), g.argument("w", reals(2))
out, other = g.argument("out", reals(ROWS + 1)), g.argument("other", reals(Size("n")))
t, f, total = g.variable("t", DATA, INTEGER), g.variable("f"), g.variable("total")
value, following = g.index(y, t), g.add(t, g.integer(1))
END = Next(((f, g.add(g.mul(g.index(w, 0), f), value)),), ((total, g.mul(f, f)),))
SCAN = Scan(
    t, g.size(y), (Store(g.index(out, following), f), END), ((f, g.one),), (Reduction(total),)
)
SMOOTHER = Program("smoother", "", g, (y, w, other), (out,), (SCAN,), total)


@pytest.mark.parametrize("run", [interpreted, native])
def test_a_program_written_by_hand(run):
    result, states = run(SMOOTHER, [np.array([1.0, 2.0, 3.0]), np.array([0.5, 0.0]), np.zeros(1)])
    assert states.tolist() == [0, 1, 1.5, 2.75]
    assert result == 1 + 1.5**2 + 2.75**2


def within(*statements):
    return (replace(SCAN, body=statements),)


@pytest.mark.parametrize(
    ("body", "trouble"),
    [
        (within(Let(g.index(y, following))), "leaves its array"),
        (within(Let(g.index(w, 2))), "leaves its array"),
        (within(Let(g.index(other, t))), "leaves its array"),
        (within(Let(g.index(y, t, 0))), "too many indices"),
        (within(Let(g.index(y, f))), "wrong operands"),
        (within(Let(g.add(y, w))), "joins the shapes"),
        (within(Let(g.call("no_such", f))), "no function"),
        (within(Let(total)), "out of scope"),
        (within(Let(integration_variables(g, 0)[0])), "nothing binds"),
        (within(Store(value, f)), "read-only"),
        (within(Store(g.index(out, t), w)), "does not fit"),
        (within(Branch(f, ())), "no condition"),
        (within(Guard(g.node("<", f, f), g.integer(0))), "result's type"),
        (within(END, END), "does not end a round"),
        (within(Next(((total, f),))), "not carried"),
        (within(Next((), ((f, f),))), "no reduction"),
        (within(SCAN), "bound twice"),
        ((SCAN, Let(value)), "out of scope"),
        ((Let(f), SCAN), "out of scope"),
    ],
)
def test_faults_are_refused(body, trouble):
    with pytest.raises(InvalidProgram, match=trouble):
        verify(replace(SMOOTHER, body=body))
