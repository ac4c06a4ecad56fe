"""Formulas in arrays as loops over their elements.

Element-by-element arithmetic, outer products, diagonals and transposes fuse into the loop that
uses them. The rest is computed once into scratch memory, outside every loop that does not change
it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import count
from typing import Any, NamedTuple

import sympy as sp

from gascompile.algebra.nodes import Numerical, Removable
from gascompile.ir.graph import DATA, STATE, Graph, Node, walk
from gascompile.ir.lowering import Lowering
from gascompile.ir.program import Block, Let, Next, Reduction, Scan, Statement, Store
from gascompile.ir.types import INTEGER, REAL, Dimension, Size, reals
from gascompile.language import array_functions as whole
from gascompile.language.functions import expit, softplus
from gascompile.language.shapes import ArrayFunction, Shape, is_symmetric, shape_of
from gascompile.shaped.formulas import nodes
from gascompile.shaped.formulas.calculus import split
from gascompile.shaped.formulas.nodes import Defined, reached

Indices = Sequence[Node]


class _Scope(NamedTuple):
    bound: dict[sp.Symbol, Node]
    statements: list[Statement]
    known: dict[Any, Any]


def dimensions(shape: Shape) -> list[Dimension]:
    return [int(n) if n.is_Integer else Size(str(n)) for n in shape]


def _is_costly(part: sp.Basic) -> bool:
    """Whether it is better stored than computed again in each loop that uses it."""
    is_power = part.is_Pow and not (part.exp.is_Integer and part.exp > 0)
    is_call = part.is_Function and not isinstance(part, sp.Piecewise | sp.KroneckerDelta)
    return bool(shape_of(part)) and (is_power or is_call or hasattr(part, "measure"))


def _by_one_exponential(template: sp.Expr) -> sp.Expr:
    """With the logistic functions of x and of -x all written in exp(-|x|), so that they share
    it."""

    def tail(x: sp.Expr) -> sp.Expr:
        return sp.exp(-sp.Abs(-x if x.could_extract_minus_sign() else x, evaluate=False))

    def written(node: sp.Expr) -> sp.Expr:
        (x,) = node.args
        if isinstance(node, expit):
            return sp.Piecewise((1, x > 0), (tail(x), True)) / (1 + tail(x))
        return sp.Piecewise((x, x > 0), (0, True)) + sp.log(1 + tail(x))

    found = [
        x
        for x in template.atoms(expit, softplus)
        if not x.args[0].has(expit, softplus, sp.Piecewise)
    ]
    is_plain = not template.has(Numerical, Removable)
    return template.xreplace({x: written(x) for x in found}) if is_plain else template


class Loops:
    """`given(symbol)` is the node of a symbol that no scope binds."""

    def __init__(self, graph: Graph, given: Callable[[sp.Symbol], Node]) -> None:
        self.graph, self._given = graph, given
        self._scopes, self._memory = [_Scope({}, [], {})], list[Statement]()
        self._serials, self._expected = count(), list[sp.Expr]()

    def expect(self, formulas: Iterable[sp.Expr]) -> None:
        """Says that all of these will be asked for."""
        parts = nodes.nodes_in(sp.Tuple(*formulas))
        self._expected = [x for x in parts if isinstance(x, nodes.Summed | whole.Inverse)]

    @property
    def body(self) -> Block:
        return (*self._memory, *self._scopes[0].statements)

    def add(self, *statements: Statement) -> None:
        self._scopes[-1].statements.extend(statements)

    @contextmanager
    def scope(self, bound: Mapping[sp.Symbol, Node]) -> Iterator[list[Statement]]:
        """Gives the statements that depend on these symbols, for the caller to put in a scan."""
        self._scopes.append(scope := _Scope(dict(bound), [], {}))
        yield scope.statements
        self._scopes.pop()

    def _depth(self, expr: sp.Basic) -> int:
        symbols = reached(expr)
        depths = (i for i, scope in enumerate(self._scopes) if not symbols.isdisjoint(scope.bound))
        return max(depths, default=0)

    def _once(self, key: Any, expr: sp.Expr, make: Callable[[], Any]) -> Any:
        """In the outermost scope that can know it."""
        scopes = self._scopes
        self._scopes = scopes[: self._depth(expr) + 1]
        if key not in (known := self._scopes[-1].known):
            known[key] = make()
        self._scopes = scopes
        return known[key]

    def buffer(self, name: str, shape: Shape) -> Node:
        """A scalar has one element."""
        shape = shape or (sp.S.One,)
        lengths, type = map(self.integer, shape), reals(*dimensions(shape))
        self._memory.append(Let(node := self.graph.scratch(name, *lengths, type=type, needs=STATE)))
        return node

    def real(self, integer: Node) -> Node:
        return self.graph.node("add", self.graph.zero, integer)

    def integer(self, expr: sp.Expr) -> Node:
        graph = self.graph
        if expr.is_Integer:
            return graph.integer(int(expr))
        if expr.is_Add or expr.is_Mul or expr.is_Pow:
            parts = [expr.base] * int(expr.exp) if expr.is_Pow else expr.args
            return reduce(graph.add if expr.is_Add else graph.mul, map(self.integer, parts))
        return self._truncated(self.value(expr))

    def _truncated(self, node: Node) -> Node:
        is_converted = node.op == "add" and node.args[0] is self.graph.zero
        return node.args[1] if is_converted else self.graph.node("truncate", node)

    def value(self, expr: sp.Expr) -> Node:
        """A scalar, or an array in memory."""
        if expr.is_Number:
            return self.graph.const(float(expr))
        if expr.is_Symbol and not isinstance(expr, Defined):
            bound = self._scopes[self._depth(expr)].bound
            return bound[expr] if expr in bound else self._given(expr)
        return self._once(expr, expr, lambda: self._computed(expr))

    def _computed(self, expr: sp.Expr) -> Node:
        name, formula = (expr.name, expr.formula) if isinstance(expr, Defined) else ("", expr)
        shape, stored = shape_of(expr), getattr(self, f"_{type(formula).__name__}", None)
        is_same = name and shape == shape_of(formula) and (formula.is_Symbol or stored)
        if is_same or (name and shape == shape_of(formula) and _is_costly(formula)):
            return self._renamed(self.value(formula), name)
        if stored and not name:
            return stored(expr)
        if not shape:
            self.add(Let(node := self._fused(formula, ())))
            return self._renamed(node, name)
        array = self.buffer(name or "work", shape)
        self.add(self.loop(shape, lambda at: self._store(array, at, self._fused(formula, at))))
        return array

    def _renamed(self, node: Node, name: str) -> Node:
        if name and node.args and self.graph.names.get(node, "work") == "work":
            self.graph.names[node] = name
        return node

    def element(self, expr: sp.Expr, at: Indices) -> Node:
        if not shape_of(expr):
            return self.value(expr)
        is_stored = expr.is_Symbol or hasattr(self, f"_{type(expr).__name__}")
        if is_stored or isinstance(expr, nodes.Random):
            return self.graph.index(self.value(expr), *at)
        if _is_costly(expr) and not isinstance(expr, ArrayFunction):
            return self.graph.index(self.value(expr), *at)
        return self._fused(expr, at)

    def _fused(self, expr: sp.Expr, at: Indices) -> Node:
        if expr.is_Symbol or hasattr(self, f"_{type(expr).__name__}") or expr.is_Number:
            return self.element(expr, at)
        if isinstance(expr, ArrayFunction):
            return self._view(expr, at)
        depth, shape = self._depth(expr), shape_of(expr)

        def level(part: sp.Basic) -> tuple[Shape, int]:
            return shape_of(part), self._depth(part)

        template, operands = split(expr, level, _is_costly)
        known = {}
        for name, part in operands.items():
            is_invariant = shape_of(part) and self._depth(part) < depth and part.is_Add
            node = self.graph.index(self.value(part), *at) if is_invariant and shape else None
            known[name] = node or self.element(part, at)
        return Lowering(self.graph, known)(_by_one_exponential(template))

    def _stored(self, expr: sp.Expr, *at: Node) -> Node:
        """An element of an array that is read many times over."""
        is_cheap = isinstance(expr, whole.Filled | whole.Positions)
        return self.element(expr, at) if is_cheap else self.graph.index(self.value(expr), *at)

    def _view(self, expr: sp.Expr, at: Indices) -> Node:
        graph, x = self.graph, expr.args[0]

        def where_equal(i: Node, j: Node, value: Node, otherwise: Node = graph.zero) -> Node:
            return graph.select(graph.node("==", i, j), value, otherwise)

        match expr:
            case whole.Filled() | nodes.WithSlopes():
                return self.element(x, at)
            case nodes.Random():
                return self._fused(x, at)
            case whole.Outer():
                return graph.mul(self._stored(x, at[0]), self._stored(expr.args[1], at[1]))
            case whole.Transpose():
                return self.element(x, at[::-1])
            case whole.Diag() if len(at) == 1:
                return self.element(x, [at[0], at[0]])
            case whole.Diag():
                return where_equal(at[0], at[1], self._stored(x, at[0]))
            case whole.Identity():
                return where_equal(at[0], at[1], graph.one)
            case whole.Positions():
                return self.real(at[0])
            case whole.Indicator():
                return where_equal(at[0], self.integer(x), graph.one)
            case whole.Correlation():
                return self._fused(x * expr.scales, at)
            case whole.Quad():
                return self.value(whole.Total(x * whole.Solve(expr.args[1], x), *shape_of(x)))
            case whole.Stack():
                *parts, last = (self.element(part, at[1:]) for part in expr.args)
                for i, part in enumerate(parts):
                    last = where_equal(at[0], graph.integer(i), part, last)
                return last
            case whole.Take() if shape_of(expr.args[1]):
                return self._stored(x, self._truncated(self.element(expr.args[1], at)))
            case whole.Take():
                return self.element(x, [self.integer(expr.args[1]), *at])
            case nodes.Part():
                return self.element(x, [self._position(expr.args[1], expr.shape, at)])
        raise NotImplementedError(f"{type(expr).__name__} has no loop")

    def _position(self, start: sp.Expr, shape: Shape, at: Indices) -> Node:
        offsets = [self.graph.mul(at[0], self.integer(shape[1])), at[1]] if len(at) == 2 else at
        return reduce(self.graph.add, offsets, self.integer(start))

    def _store(self, array: Node, at: Indices, value: Node, add: bool = False) -> Block:
        """A scalar is the one element of its array, or the place that `array` already names."""
        place = (
            self.graph.index(array, *(at or [self.graph.integer(0)])) if array.type.shape else array
        )
        return (Store(place, value, add),)

    def _indices(self, shape: Shape) -> list[Node]:
        return [self.graph.variable(name, DATA, INTEGER) for name in "ij"[: len(shape)]]

    def _scan(self, index: Node, length: sp.Expr, body: Block, *rest: Any, **more: Any) -> Scan:
        return Scan(
            index, self.integer(length), body, *rest, **{"work": self.graph.integer(0), **more}
        )

    def loop(self, shape: Shape, body: Callable[[Indices], Block]) -> Statement:
        block = body(at := self._indices(shape))
        for index, length in reversed(list(zip(at, shape, strict=True))):
            block = (self._scan(index, length, block),)
        return block[0]

    def assign(self, array: Node, expr: sp.Expr, shape: Shape, add: bool = False) -> None:
        self.add(self.loop(shape, lambda at: self._store(array, at, self.element(expr, at), add)))

    def overwriting(self, array: Node, expr: sp.Expr, shape: Shape) -> tuple[Statement, set[Node]]:
        """The loop that would assign it, and the arrays that this reads. An element of `array`
        that is read just before it is written does not count."""
        reads = set[Node]()

        def body(at: Indices) -> Block:
            value, own = self.element(expr, at), self.graph.index(array, *at)
            reads.update(x.args[0] for x in walk([value]) if x.op == "index" and x is not own)
            return self._store(array, at, value)

        return self.loop(shape, body), reads

    def copy(self, array: Node, source: Node, shape: Shape) -> None:
        def body(at: Indices) -> Block:
            value = (
                self.graph.index(source, *(at or [self.graph.integer(0)]))
                if source.type.shape
                else source
            )
            return self._store(array, at, value)

        self.add(self.loop(shape, body))

    def _filled_buffer(self, name: str, expr: sp.Expr, shape: Shape) -> Node:
        self.assign(array := self.buffer(name, shape), expr, shape)
        return array

    def _run(self, routine: str, *arguments: Node) -> None:
        detail = routine, next(self._serials)
        self.add(Let(self.graph.node("routine", *arguments, detail=detail, type=REAL)))

    def _sum(
        self, index: Node, length: sp.Expr, term: Node, *before: Statement
    ) -> tuple[Scan, Node]:
        total = self.graph.variable("total")
        body = *before, Next((), ((total, term),))
        return self._scan(index, length, body, (), (Reduction(total),)), total

    # The functions that are computed into memory, each under its own name.

    def _Total(self, expr: sp.Expr) -> Node:
        at = self._indices(expr.lengths)
        term, inner = self.element(expr.args[0], at), list[Statement]()
        for index, length in reversed(list(zip(at, expr.lengths, strict=True))):
            scan, term = self._sum(index, length, term, *inner)
            inner = [scan]
        self.add(*inner)
        return term

    def _Dot(self, expr: sp.Expr) -> Node:
        graph, (a, b), product = self.graph, expr.args, self.buffer("work", expr.shape)
        if len(expr.shape) == 2:
            self._run("multiply_matrices", self.value(a), self.value(b), product)
        elif len(shape := shape_of(a)) == 2:
            i, j = self._indices(shape)
            scan, total = self._sum(
                j, shape[1], graph.mul(self.element(a, [i, j]), self._stored(b, j))
            )
            self.add(self._scan(i, shape[0], (scan, *self._store(product, [i], total))))
        else:

            def body(at: Indices) -> Block:
                term = graph.mul(self._stored(a, at[0]), self.element(b, at))
                return self._store(product, at[1:], term, add=True)

            self.assign(product, sp.S.Zero, expr.shape)
            self.add(self.loop(shape_of(b), body))
        return product

    def _factors(self, matrix: sp.Expr) -> tuple[str, Node, list[Node]]:
        """Their kind, the log of the determinant, and the arrays that the routines take."""

        def make() -> tuple[str, Node, list[Node]]:
            shape, kind = shape_of(matrix), "symmetric" if is_symmetric(matrix) else "general"
            is_named = isinstance(matrix, Defined) and shape_of(matrix.formula) == shape
            factor = self._filled_buffer("factor", matrix.formula if is_named else matrix, shape)
            logs = self.buffer("logdet", ())
            swaps = [self.buffer("swaps", shape[:1])] if kind == "general" else []
            self._run(f"factor_{kind}", factor, logs, *swaps)
            return kind, logs, [factor, *swaps]

        return self._once(("factors", matrix), matrix, make)

    def _Logdet(self, expr: sp.Expr) -> Node:
        self.add(Let(node := self.graph.index(self._factors(expr.args[0])[1], 0)))
        return node

    def _Solve(self, expr: sp.Expr) -> Node:
        if (inverse := whole.Inverse(expr.args[0])) in self._expected:  # a product is quicker
            return self.value(whole.Dot(inverse, expr.args[1]))
        kind, _, factors = self._factors(expr.args[0])
        solution = self._filled_buffer("solved", expr.args[1], expr.shape)
        self._run(f"solve_{kind}", *factors, solution)
        return solution

    def _Inverse(self, expr: sp.Expr) -> Node:
        (kind, _, factors), inverse = (
            self._factors(expr.args[0]),
            self.buffer("inverse", expr.shape),
        )
        self._run(f"invert_{kind}", *factors, inverse)
        return inverse

    def _Root(self, expr: sp.Expr) -> Node:
        matrix, root = nodes.symmetrised(expr.args[0]), self.buffer("root", expr.shape)
        if not is_symmetric(matrix):  # it is, but its form does not show it
            like = nodes.placeholder("scale", whole.Identity(expr.shape[0]))
            matrix = Defined.of("scale", expr.args[0], like)
        self._run("lower_root", *self._factors(matrix)[2], root)
        return root

    def _eigensystem(self, matrix: sp.Expr) -> tuple[Node, Node]:
        def make() -> tuple[Node, Node]:
            shape = shape_of(matrix)
            vectors, values = self.buffer("vectors", shape), self.buffer("values", shape[:1])
            copy, sizes = self._filled_buffer("work", matrix, shape), self.buffer("work", shape[:1])
            self._run("diagonalise", copy, vectors, values, sizes)
            return vectors, values

        return self._once(("eigensystem", matrix), matrix, make)

    def _Eigenvectors(self, expr: sp.Expr) -> Node:
        return self._eigensystem(expr.args[0])[0]

    def _Eigenvalues(self, expr: sp.Expr) -> Node:
        return self._eigensystem(expr.args[0])[1]

    def _Power(self, expr: sp.Expr) -> Node:
        if expr.args[1] != -1:
            return self.value(expr.product)
        copy = self._filled_buffer("work", expr.args[0], expr.shape)
        self._run("pseudo_inverse", copy, inverse := self.buffer("inverse", expr.shape))
        return inverse

    def _Order(self, expr: sp.Expr) -> Node:
        self._run(
            "sort_positions", self.value(expr.args[0]), order := self.buffer("order", expr.shape)
        )
        return order

    def _Cumsum(self, expr: sp.Expr) -> Node:
        graph, sums, (i,) = self.graph, self.buffer("sums", expr.shape), self._indices(expr.shape)
        running = graph.variable("running")
        more = graph.add(running, self.element(expr.args[0], [i]))
        body = *self._store(sums, [i], more), Next(((running, more),))
        carries = ((running, graph.zero),)
        self.add(self._scan(i, expr.shape[0], body, carries, backward=bool(expr.args[1] < 0)))
        return sums

    def _Placed(self, expr: sp.Expr) -> Node:
        (x, start, _), vector = expr.args, self._filled_buffer("work", sp.S.Zero, expr.shape)

        def body(at: Indices) -> Block:
            return self._store(
                vector, [self._position(start, shape_of(x), at)], self.element(x, at)
            )

        self.add(self.loop(shape_of(x), body))
        return vector

    def _Summed(self, expr: sp.Expr) -> Node:
        """With those that are expected over the same index, since they share most of their work."""
        (_, k, length), index = expr.args, self.graph.variable("k", DATA, INTEGER)
        known, depth = self._scopes[-1].known, self._depth(expr)
        alike = [x for x in self._expected if x.args[1:] == (k, length) and x not in known]
        sums = dict.fromkeys([expr, *(x for x in alike if self._depth(x) == depth)])
        totals = {x: self._filled_buffer("work", sp.S.Zero, x.shape) for x in sums}
        with self.scope({k: self.real(index)}) as statements:
            for x, total in totals.items():
                self.assign(total, x.args[0], x.shape, add=True)
        work = self.graph.integer(2048)
        self.add(Scan(index, self.integer(length), tuple(statements), work=work))
        for x, total in totals.items():
            known[x] = total if x.shape else self.graph.index(total, 0)
            self.add(*[Let(known[x])] * (not x.shape))
        return known[expr]  # type: ignore[no-any-return]
