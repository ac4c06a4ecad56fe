"""Runs a program in numpy: the oracle for every pass and back end.

Special functions come from scipy and integrals from the compiler's own checking rule, so it shares
no arithmetic with the support routines.
"""

from __future__ import annotations

import math
from collections import ChainMap
from typing import Any

import numpy as np
from scipy import optimize

from gascompile.algebra.numpy_functions import FUNCTIONS
from gascompile.algebra.quadrature import Rule, continuous_rule
from gascompile.ir.equations import System
from gascompile.ir.fractional import History
from gascompile.ir.graph import Graph, Node, walk
from gascompile.ir.integrals import (
    INTEGRALS,
    inputs_of,
    integration_variables,
    table_variable,
)
from gascompile.ir.operations import OPERATIONS, function
from gascompile.ir.program import Block, Branch, Guard, Let, Next, Program, Scan, Store, roots_of

_REDUCED: dict[str, Any] = {
    "sum": lambda term: term,
    "log": np.log,
    "outer": lambda u: np.tril(np.outer(u, u)),
}


class _Failure(Exception):
    """A guard has ended the program."""


def interpret(program: Program, *arguments: Any) -> Any:
    """The result. As in compiled code, the outputs are written in place."""
    values = _Values(program.graph, ChainMap(dict(zip(program.arguments, arguments, strict=True))))
    with np.errstate(all="ignore"):
        try:
            _run(program.body, values)
        except _Failure as failure:
            return failure.args[0]
        return program.result and values(program.result)


def _run(block: Block, values: _Values) -> tuple[dict[Node, Any], dict[Node, Any]]:
    """The values and the terms of the `Next` that ends the block, if one does."""
    end: tuple[dict[Node, Any], dict[Node, Any]] = {}, {}
    for statement in block:
        match statement:
            case Let(value):
                values(value)
            case Store(target, value, add):
                array, *indices = map(values, target.args if target.op == "index" else [target])
                place = (*indices, ...)
                array[place] = values(value) + (array[place] if add else 0)
            case Guard(condition, failure):
                if not values(condition):
                    raise _Failure(failure and values(failure))
            case Branch(condition, then, otherwise):
                end = _run(then if values(condition) else otherwise, values.within({}))
            case Next(moves, terms):
                end = {v: values(x) for v, x in moves}, {v: values(x) for v, x in terms}
            case Scan():
                values.known.update(_scan(statement, values))
    return end


def _scan(scan: Scan, values: _Values) -> dict[Node, Any]:
    def filled(variable: Node, value: Any) -> Any:
        shape: list[Any] = [getattr(axis, "width", axis) for axis in variable.type.shape]
        return np.broadcast_to(value, shape).copy()[()]

    carried = {variable: filled(variable, values(first)) for variable, first in scan.carries}
    totals = {r.variable: filled(r.variable, 0.0) for r in scan.reductions}
    kinds = {r.variable: r.kind for r in scan.reductions}
    for node in (node for node in walk(roots_of(scan.body)) if node.op == "fractional"):
        earlier, column = map(values, node.args[3:]) if node.args[3:] else (np.empty((0, 1)), 0)
        values.histories[node.detail] = earlier[::-1, int(column)].tolist()
    for t in range(values(scan.length))[:: -1 if scan.backward else 1]:
        moves, terms = _run(scan.body, values.within({**carried, scan.index: t}))
        carried |= {variable: filled(variable, value) for variable, value in moves.items()}
        totals |= {v: totals[v] + _REDUCED[kinds[v]](term) for v, term in terms.items()}
    return carried | totals


class _Values:
    """Computes each node once within a block."""

    def __init__(self, graph: Graph, known: ChainMap[Node, Any]) -> None:
        self.graph, self.known = graph, known
        self.histories: dict[History, list[float]] = {}  # each with its latest value first

    def within(self, bound: dict[Node, Any]) -> _Values:
        inner = _Values(self.graph, self.known.new_child(bound))
        inner.histories = self.histories
        return inner

    def __call__(self, root: Node) -> Any:
        for node in walk([root], self.known.__contains__, inputs_of):
            self.known[node] = self._value(node)
        return self.known[root]

    def _value(self, node: Node) -> Any:
        op, detail = node.op, node.detail
        if op in INTEGRALS:
            return self._integral(node)
        if op in ("interpolated", "memoised"):
            return self.within({table_variable(self.graph): self(node.args[0])})(node.args[1])
        args = [self.known[arg] for arg in inputs_of(node)]
        if evaluate := OPERATIONS[op].evaluate:
            return np.asarray(evaluate(*args))[()]
        match op:
            case "const":
                return np.asarray(detail)[()]
            case "call":
                return np.asarray(function(detail).evaluate(*args))[()]  # type: ignore[union-attr]
            case "size":
                return args[0].shape[detail]
            case "index":
                if any(np.any(index < 0) for index in args[1:]):
                    raise IndexError(f"{node} has a negative index")
                return args[0][tuple(args[1:])]
            case "window":
                return args[0][args[1] : args[2]]
            case "scratch":
                return np.full(args, np.nan)
            case "scatter":
                (width,) = node.type.shape
                return args[0] + np.bincount(detail, args[1:], width)  # type: ignore[arg-type]
            case "lane_numbers":
                return np.arange(node.type.lanes)
            case "broadcast":
                return np.broadcast_to(args[0], node.type.lanes)
            case "lane_load":
                return args[0][args[1] + np.arange(node.type.lanes)]
            case "lane_all":
                return args[0].all()
            case "lane_sum":
                return args[0].sum()
            case "lane_max":
                return args[0].max()
            case "entry" if node.args[0].op == "solution":
                return _solution(node.args[0].detail, np.array(args, float))[detail]
            case "fractional":
                return self._fractional(detail, *args)
            case "entry":
                (size, *rest), count = node.args[0].detail, len(args)
                row, column = divmod(detail - size, count)
                if detail < size:
                    return FUNCTIONS["MatrixScaled"](detail, size, *rest, *args)
                return FUNCTIONS["MatrixScaledPartial"](4 + column, row, size, *rest, *args)
            case "draw":
                return getattr(args[0], detail[0])(*args[1:])
            case "invoke":
                return interpret(detail, *args)
            case "root":
                return _root(detail, *args)
            case "add_outer":
                args[2] += np.tril(args[0][:, : args[1]] @ args[0][:, : args[1]].T)
                return None
        raise KeyError(f"{node} has no value")

    def _fractional(self, history: History, value: float, d: float, scale: float, *_: Any) -> float:
        values = self.histories[history] = [value, *(scale * x for x in self.histories[history])]
        lags = np.arange(1, min(len(values), history.terms) + 1)
        # Cauchy's formula gives the derivatives in d.
        turns = np.exp(2j * np.pi * np.arange(32) / 32)[:, None]
        psi = np.cumprod((lags - 1 + d + turns / 8) / lags, axis=1)
        weights = math.factorial(history.order) * (psi * (8 / turns) ** history.order).mean(axis=0)
        return float(weights.real @ values[: len(lags)])

    def _integral(self, node: Node) -> Any:
        measure = node.args[0]
        if node.op == "cdf_table":
            return None
        if node.op == "quantile":
            return self._quantile(node)
        rule, inside = self._rule(node, self(measure.args[3]), self(measure.args[4]))
        if node.op == "mean":
            return rule.mean(inside(node.args[1]))[()]
        is_empty = self(measure.args[3]) > self(measure.args[4])
        return np.where(is_empty, -np.inf, rule.log_mass)[()]

    def _rule(self, node: Node, start: Any, stop: Any) -> tuple[Rule, _Values]:
        """The rule for a range, and values at its nodes, which lie along a further axis."""
        weight, low, high, _, _, *kinks = node.args[0].args
        kind, inputs = node.args[0].detail, [n for n in inputs_of(node) if n.op != "cdf_table"]
        outer = {n: np.asarray(self(n))[..., None] for n in inputs}
        shape = np.broadcast_shapes(*(np.shape(self(n)) for n in inputs))
        start, stop = np.maximum(start, self(low)), np.minimum(stop, self(high))
        beyond = np.asarray(np.where(stop < self(high), self(high) - stop, 0.0))[..., None]
        z, distance = integration_variables(self.graph, kind.depth)

        def at(x: np.ndarray, _: np.ndarray, below_stop: np.ndarray) -> _Values:
            return _Values(self.graph, ChainMap({**outer, z: x, distance: below_stop + beyond}))

        def log_weight(*place: np.ndarray) -> np.ndarray:
            return at(*place)(weight) + np.zeros_like(place[0])

        if kind.discrete:
            rule = kind.counting_rule()(log_weight, start, stop, shape)
        else:
            rule = continuous_rule(log_weight, start, stop, [*map(self, kinks)], shape, 401)
        return rule, at(rule.x, rule.above_low, rule.below_high)

    def _quantile(self, node: Node) -> float:
        measure, p = node.args[0], self(node.args[1])
        whole = self._rule(node, -np.inf, np.inf)[0]
        order = np.argsort(whole.x)
        points, place = whole.x[order], np.argmax(np.cumsum(whole.weights[order]) >= p - 1e-14)
        if measure.detail.discrete:
            return float(points[place])

        def excess(x: float) -> float:
            return float(np.exp(self._rule(node, -np.inf, x)[0].log_mass - whole.log_mass) - p)

        return optimize.brentq(excess, points[place - 3], points[place + 3], xtol=1e-13)


def _solution(system: System, given: np.ndarray) -> np.ndarray:
    """By scipy, from one root to the next as the equations are turned on by degrees."""
    k, n = len(system.equations.residuals), len(system.unknowns)

    def residuals(point: np.ndarray, degree: float) -> np.ndarray:
        # Beyond 0 and 1, a share's unknown measures the switch.
        shares, values = np.clip(point[k:], 0, 1), np.empty((n, n + 2))
        interpret(system.program, given, np.append(degree * point[:k], shares), values)
        return values[:, n] + np.append((1 - degree) * point[:k], shares - point[k:])

    point = np.zeros(n)
    for degree in (0.02, 0.25, 0.5, 1.0):
        point = optimize.root(residuals, point, (degree,), tol=1e-14).x
    is_root = np.abs(residuals(point, 1.0)).max() < 1e-9
    return np.append(point[:k], np.clip(point[k:], 0, 1)) if is_root else np.full(n, np.nan)


def _root(
    residuals: Program, params: np.ndarray, means: np.ndarray, root: np.ndarray, out: np.ndarray
) -> None:
    """Fill the root and, by the implicit function theorem, its Jacobian in the parameters."""
    k = len(root)

    def at(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, jacobian = np.empty(k), np.zeros((k, k + len(params)))
        interpret(residuals, params, means, point, values, jacobian)
        return values, jacobian

    root[:] = np.nan
    for guess in (0.5, 5.0, -0.5, 100.0):
        found = optimize.root(lambda point: at(point)[0], np.full(k, guess), tol=1e-13)
        if np.abs(found.fun).max() < 1e-10:
            root[:], jacobian = found.x, at(found.x)[1]
            out[:] = -np.linalg.solve(jacobian[:, :k], jacobian[:, k:])
            return
