"""sympy expressions as nodes of a graph."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import reduce
from itertools import permutations, product

import sympy as sp

from gascompile.algebra import nodes
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.signs import sign_of
from gascompile.algebra.stable import log_of
from gascompile.errors import DeclarationError
from gascompile.ir.graph import DATA, PARAMETER, STATE, Graph, Node
from gascompile.ir.integrals import MeasureKind, bound_bit, integral, integration_variables
from gascompile.ir.operations import function
from gascompile.ir.types import GENERATOR
from gascompile.language.functions import normal_quantile, zeta_derivative

# Added to what may be exactly 0 under a power or a logarithm, so that 0 * infinity never arises.
_TINY = 1e-150
_RELATIONS = {sp.Lt: "<", sp.Le: "<=", sp.Gt: ">", sp.Ge: ">=", sp.Eq: "==", sp.Ne: "!="}
_REWRITES: dict[type, Callable[..., sp.Expr]] = {
    sp.factorial: lambda n: sp.gamma(n + 1),
    sp.binomial: lambda n, k: sp.gamma(n + 1) / sp.gamma(k + 1) / sp.gamma(n - k + 1),
    sp.beta: lambda a, b=None: sp.gamma(a) * sp.gamma(b or a) / sp.gamma(a + (b or a)),
    sp.RisingFactorial: lambda x, n: sp.gamma(x + n) / sp.gamma(x),
    sp.erfinv: lambda x: normal_quantile((1 + x) / 2) / sp.sqrt(2),
    sp.erfcinv: lambda x: -normal_quantile(x / 2) / sp.sqrt(2),
    sp.sech: lambda x: 1 / sp.cosh(x),
    sp.csch: lambda x: 1 / sp.sinh(x),
    sp.coth: lambda x: 1 / sp.tanh(x),
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.Heaviside: lambda x, middle=sp.S.Half: sp.Piecewise((0, x < 0), (1, x > 0), (middle, True)),
    sp.KroneckerDelta: lambda a, b: sp.Piecewise((1, sp.Eq(a, b)), (0, True)),
}
_DRAWS = {
    nodes.UniformDraw: "random",
    nodes.NormalDraw: "standard_normal",
    nodes.GammaDraw: "standard_gamma",
}


class Lowering:
    """`known` gives the node of each symbol, or an expression that stands for it.

    `unit_mass` tells whether a measure is known to sum to 1, which lets a sum check itself. The
    logarithms of the sums in `near_one` keep their digits as they near 0.
    """

    def __init__(
        self,
        graph: Graph,
        known: Mapping[sp.Basic, Node | sp.Expr],
        unit_mass: Callable[[nodes.Measure], bool] = lambda measure: False,
        depth: int = 0,
        near_one: Collection[sp.Expr] = (),
    ) -> None:
        self.graph, self.unit_mass, self.depth = graph, unit_mass, depth
        self._given, self._near_one = dict(known), near_one
        self._done = {key: node for key, node in known.items() if isinstance(node, Node)}
        self._outer: tuple[Lowering, sp.Symbol] | None = None
        self._loggamma = "loggamma"

    def __call__(self, expr: sp.Basic) -> Node:
        expr = sp.S(expr)
        if expr not in self._done:
            self._done[expr] = self._lowered(expr)
        return self._done[expr]

    def _lowered(self, expr: sp.Basic) -> Node:
        graph = self.graph
        if self._outer and self._outer[1] not in symbols_of(expr):
            return self._outer[0](expr)
        if expr in self._given:
            node = self(self._given[expr])
            return node if expr.name[0] == "_" else graph.named(node, expr.name)
        if isinstance(expr, sp.logic.boolalg.Boolean) and not expr.is_Symbol:
            return self._condition(expr)
        if not symbols_of(expr) and not expr.has(nodes.Numerical, nodes.Draw):
            return graph.const(float(evaluate(expr, {})))
        if expr.is_Add and graph.as_written:
            return graph.sum(map(self, expr.args))
        if expr.is_Add:
            return graph.sum(self(part) for term in expr.args for part in self._divided_out(term))
        if expr.is_Mul or expr.is_Pow or isinstance(expr, (sp.besseli, sp.besselk)):
            return self._product(expr)
        if isinstance(expr, nodes.Numerical):
            return self._numerical(expr)
        if isinstance(expr, sp.Piecewise):
            node = graph.const(float("nan"))
            for value, case in reversed(expr.args):
                node = (
                    self(value) if case is sp.true else graph.select(self(case), self(value), node)
                )
            return node
        return self._function(expr)

    def _divided_out(self, term: sp.Expr) -> list[sp.Expr]:
        """k (p a + q b) / (a + b) as k (p - q) a / (a + b) and k q, where b is known last.

        The division then waits for one operation on the state, not three. With p and q of opposite
        signs, no digits are lost.
        """
        factors = sp.Mul.make_args(term)
        pairs = [f for f in factors if f.is_Add and len(f.args) == 2]
        sums = [f.base for f in factors if f.is_Pow and f.exp == -1 and len(f.base.args) == 2]
        for above, below in product(pairs, (total for total in sums if total.is_Add)):
            a, b = sorted(below.args, key=lambda part: self(part).delay)
            for first, second in permutations(above.args) if self(b).needs & STATE else ():
                p, q = first / a, second / b
                constant = all(self(s).needs <= PARAMETER for s in symbols_of(p) | symbols_of(q))
                if constant and sign_of(p * q) == -1 and sign_of(a * b) == 1:
                    k = sp.Mul(*(f for f in factors if f not in (above, 1 / below)))
                    return [k * (p - q) * a / below, k * q]
        return [term]

    def _condition(self, expr: sp.Basic) -> Node:
        graph = self.graph
        if not expr.args:
            return graph.node("==" if expr else "!=", graph.zero, graph.zero)
        if isinstance(expr, sp.ITE):
            return self(expr.to_nnf())
        args = [self(arg) for arg in expr.args]
        if expr.is_Relational:
            return graph.node(_RELATIONS[expr.func], *args)
        if isinstance(expr, sp.Not):
            return graph.node("not", *args)
        return reduce(lambda a, b: graph.node(type(expr).__name__.lower(), a, b), args)

    def _product(self, expr: sp.Expr) -> Node:
        """One division at most, and one exponential for all that could overflow apart."""
        graph = self.graph
        above: list[Node] = []
        below: list[Node] = []
        logs: list[Node] = []
        powered = {f.base for f in sp.Mul.make_args(expr) if f.is_Pow and not f.exp.is_Number}
        for factor in sp.Mul.make_args(expr):
            base, power = factor.args if factor.is_Pow else (factor, sp.S.One)
            if not symbols_of(factor) and not factor.has(nodes.Numerical, nodes.Draw):
                above.append(self(factor))
            elif isinstance(factor, sp.log) and factor.args[0] in powered:
                above.append(self._log_of_base(factor.args[0]))  # x**k log(x) is 0 at 0
            elif _is_huge(base):
                logs.append(graph.mul(self(power), self(log_of(base))))
            elif power.is_Rational and power.q <= 2 and abs(power) < 64:
                node = self._guarded(base) if power < 0 or power.q > 1 else self(base)
                root = graph.call("sqrt", node) if power.q > 1 else graph.one
                whole = graph.power(node, abs(power.p) // power.q)
                (above if power > 0 else below).append(graph.mul(whole, root))
            elif power.is_integer and sign_of(base) != 1:
                above.append(graph.call("pow", self(base), self(power)))
            else:
                logs.append(graph.mul(self(power), self._log_of_base(base)))
        if logs:
            above.append(graph.call("exp", graph.sum(logs)))
        early = [node for node in below if node.needs <= PARAMETER]
        if len(early) < len(below) or any(node.needs > PARAMETER for node in above):
            static = [node for node in above if node.needs <= PARAMETER]
            above = [n for n in above if n.needs > PARAMETER]
            above.append(graph.div(graph.product(static), graph.product(early)))
            below = [node for node in below if node.needs > PARAMETER]
        return graph.div(graph.product(above), graph.product(below))

    def _log_of_base(self, base: sp.Expr) -> Node:
        if base in self._near_one:
            return self.graph.call("log_one_plus", self(base - 1))
        factors = sp.Mul.make_args(base)
        if len(factors) > 1 and all(sign_of(factor) == 1 for factor in factors):
            return self.graph.sum(map(self._log_of_base, factors))
        if base.is_Pow and sign_of(base.base) == 1:
            return self.graph.mul(self(base.exp), self._log_of_base(base.base))
        node = self._guarded(base)
        if node.needs > PARAMETER and node is self(base) and _may_vanish(base, node):
            node = self.graph.add(node, self.graph.const(_TINY))
        return (
            self.graph.const(float(sp.log(base))) if node.number else self.graph.call("log", node)
        )

    def _guarded(self, base: sp.Expr) -> Node:
        if any(isinstance(factor, sp.Abs) for factor in sp.Mul.make_args(base)):
            return self.graph.add(self(base), self.graph.const(_TINY))
        return self(base)

    def _function(self, call: sp.Basic) -> Node:
        graph, kind = self.graph, type(call)
        if kind in _REWRITES:
            return self(_REWRITES[kind](*call.args))
        if isinstance(call, nodes.Removable):
            return self(call.bridged())
        if isinstance(call, sp.loggamma):
            return graph.call(self._loggamma, self(call.args[0]))
        if isinstance(call, sp.log):
            inner = call.args[0]
            if isinstance(inner, sp.gamma):
                return graph.call(self._loggamma, self(inner.args[0]))
            is_plain = not inner.has(sp.Abs) and inner not in self._near_one
            return graph.call("log", self(inner)) if is_plain else self._log_of_base(inner)
        args = [self(arg) for arg in call.args]
        if kind in _DRAWS:
            rng, detail = graph.argument("rng", GENERATOR), (_DRAWS[kind], args[0].number)
            return graph.node("draw", rng, *args[1:], detail=detail, needs=DATA | STATE)
        if isinstance(call, nodes.MatrixScaled):
            row, size, rank, power = (arg.number for arg in args[:4])
            shape = int(size or 0), int(rank or 0), power
            matrix = graph.node("matrix_power", *args[4:], detail=shape)
            return graph.node("entry", matrix, detail=int(row or 0))
        if isinstance(call, (sp.Max, sp.Min)):
            # Written so that NaN comes through, which max() would hide.
            sign = "<" if isinstance(call, sp.Max) else ">"
            args.sort(key=lambda node: -node.needs)
            return reduce(lambda a, b: graph.select(graph.node(sign, a, b), b, a), args)
        if isinstance(call, sp.polygamma) and args[0].number in (0, 1):
            return graph.call(("digamma", "trigamma")[int(args[0].number or 0)], args[1])
        if isinstance(call, sp.zeta) and len(args) == 1:
            return self(zeta_derivative(call.args[0], 0))
        if function(kind.__name__):
            return graph.call(kind.__name__, *args)
        raise DeclarationError(f"{call} cannot be compiled. Write it with other functions.")

    def _numerical(self, expr: nodes.Numerical) -> Node:
        graph, law = self.graph, expr.measure
        inner = self._inside(law)
        ends = self(law.low), self(law.high)
        kind = MeasureKind(
            self.depth,
            law.discrete,
            law.discrete and self.unit_mass(law),
            isinstance(law, nodes.Summands),
            isinstance(law, nodes.PeakedSummands),
            nodes.holds_sums(law.log_weight),
        )

        def over(op: str, start: Node, stop: Node, *rest: Node) -> Node:
            parts = inner(law.log_weight), *ends, start, stop, *map(self, law.kinks)
            return integral(graph, op, graph.node("measure", *parts, detail=kind), *rest)

        if isinstance(expr, nodes.LogMass):
            return over("log_mass", *ends)
        if isinstance(expr, nodes.NumericalMean):
            return over("mean", *ends, inner(expr.integrand))
        value = self(expr.args[0])
        if isinstance(expr, nodes.NumericalQuantile):
            table = [] if law.discrete else [over("cdf_table", *ends)]
            return over("quantile", *ends, value, *table)
        cut = graph.call("floor", value) if law.discrete else value
        lower = over("log_mass", ends[0], cut)
        upper = over("log_mass", graph.add(cut, graph.const(law.discrete)), ends[1])
        return graph.call("expit", graph.sub(lower, upper))

    def _inside(self, law: nodes.Measure) -> Lowering:
        z, distance = integration_variables(self.graph, self.depth)
        known: dict[sp.Basic, Node | sp.Expr] = {law.variable: z}
        if law.high.is_finite and not law.discrete and law.high != 0:
            known[law.high - law.variable] = distance
            known[law.variable - law.high] = self.graph.neg(distance)
        inner = Lowering(self.graph, known, self.unit_mass, self.depth + 1)
        inner._outer = self, law.variable
        if nodes.holds_sums(law):
            inner._loggamma = "quick_loggamma"
        return inner


def _is_huge(base: sp.Expr) -> bool:
    """Whether this is a function that overflows at ordinary arguments."""
    if isinstance(base, sp.gamma):
        return bool(symbols_of(base)) and sign_of(base.args[0]) == 1
    return isinstance(base, (sp.besseli, sp.besselk))


def _may_vanish(base: sp.Expr, node: Node) -> bool:
    """Whether data can make it exactly 0, as a return or a count can be."""
    if base.is_Symbol and node.needs >= bound_bit(0) and not base.is_integer:
        return base.low != 0  # an integral comes as near to its end as it needs
    roles = {getattr(s, "role", "") for s in symbols_of(base)}
    return bool(roles & {"observed", "lag", "covariate"}) and not base.is_positive
