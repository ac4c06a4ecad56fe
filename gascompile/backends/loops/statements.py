"""A program as one function of the loop tree."""

from __future__ import annotations

import ast
import math
from itertools import groupby

from gascompile.backends.loops import syntax
from gascompile.backends.loops.names import Names
from gascompile.backends.loops.routines import Function, Linker, ValuesWithRoutines
from gascompile.backends.loops.syntax import assign, call, infix, names_in, negation, tree
from gascompile.ir.graph import Node, walk
from gascompile.ir.program import (
    Block,
    Branch,
    Guard,
    Let,
    Next,
    Pairs,
    Program,
    Reduction,
    Scan,
    Statement,
    Store,
    operands_of,
    roots_of,
    statements_in,
)

_STEP_ROUNDS = 8  # what each unknown of a root counts for, between two looks for an interrupt


def function_of(program: Program, linker: Linker, polls: bool = True) -> ast.FunctionDef:
    """For a program with no shaped expressions left. It is named as the program, after a `_`."""
    function = Function(program.graph, Names(program.graph), linker, polls and linker.polls)
    writer = _Writer(function, {})
    names = [writer.bind(node, function.names.take(node.detail)) for node in program.arguments]
    writer.write(program.body, None, program.result)
    body = [*function.allocations, *writer.lines]
    return syntax.function(f"_{program.name}", [*map(ast.arg, names)], body, program.summary)


def _bound(length: Node) -> int:
    """The most rounds that a loop can have; 0 if that is not known."""
    if length.op in ("min", "lane_max"):
        return max(map(_bound, length.args))
    return int(length.number or 0)


class _Writer(ValuesWithRoutines):
    def write(self, block: Block, scan: Scan | None, result: Node | None = None) -> list[ast.stmt]:
        """`scan` is the one of which this block ends a round."""
        self.count_uses([*roots_of(block), *filter(None, [result])])
        for _, part in groupby(enumerate(block, 1), lambda pair: isinstance(pair[1], Scan)):
            statements = list(part)  # a scan changes variables, so no call serves both its sides
            self.plan(node for _, statement in statements for node in operands_of(statement))
            for place, statement in statements:
                self._statement(statement, scan if place == len(block) else None)
        if result:
            self.plan([result])
            end = ast.Return(self(result))
            self.lines.append(end)
        return self.lines

    def _within(self) -> _Writer:
        return _Writer(self.function, self.known)

    def _statement(self, statement: Statement, scan: Scan | None) -> None:
        match statement:
            case Let(value) if value.op in ("invoke", "root", "add_outer", "routine"):
                self._add(ast.Expr(self._call(value)))
            case Let(value):
                self.keep(value)
            case Store(target, value, add):
                place = syntax.at(*map(self, target.args))
                self._add(assign(place, self(value), "+" if add else ""))
            case Guard(condition, failure):
                test = negation(self(condition))
                ending = self._within().write((), None, failure) or [ast.Return()]
                self._add(ast.If(test, ending, []))
            case Branch():
                self._branch(statement, scan)
            case Next(values, terms):
                assert scan is not None
                self._next(values, terms, scan)
            case Scan():
                self._scan(statement)

    def _add(self, line: ast.stmt) -> None:
        self.lines.append(line)

    def compute(self, node: Node) -> None:
        if node.op in ("invoke", "routine"):
            value = self._call(node)
            self._add(assign(self.bind(node), value))
        elif node.op == "entry" and node.args[0].op == "solution":
            self._solve(self._groups.get(node, [node]))
        else:
            super().compute(node)

    def _solve(self, entries: list[Node]) -> None:
        solution, buffer, linker = entries[0].args[0], self.function.buffer, self.function.linker
        system = solution.detail
        k, n = len(system.equations.residuals), len(system.unknowns)
        buffers = [buffer("given", len(solution.args)), buffer("root", n), buffer("rows", n, n + 2)]
        self._fill(buffers[0], solution.args)
        if n > 1:
            buffers.append(buffer("factor", k, k))
        routine = "solve_jointly" if n > 1 else "solve_one"
        self.poll(_STEP_ROUNDS * n)
        equations = function_of(system.program, linker, polls=False)
        self._add(syntax.run(*linker.callback(routine, equations, 0), *buffers))
        self.lines += [assign(self.bind(x), syntax.at(buffers[1], x.detail)) for x in entries]

    def _call(self, node: Node) -> ast.expr:
        linker, arguments = self.function.linker, [*map(self, node.args)]
        if node.op in ("add_outer", "routine"):
            return call(node.detail[0] if node.detail else node.op, *arguments)
        function = function_of(node.detail, linker)
        if node.op == "root":
            return call(*linker.callback("find_root", function, 0), *arguments)
        linker.define(function)
        return call(function.name, *arguments)

    def _branch(self, branch: Branch, scan: Scan | None) -> None:
        test = self(branch.condition)
        then, otherwise = (
            self._within().write(arm, scan) for arm in (branch.then, branch.otherwise)
        )
        if scan and otherwise:
            self.lines += [ast.If(test, [*then, ast.Continue()], []), *otherwise]
        elif then or otherwise:
            self._add(ast.If(test, then or [ast.Pass()], otherwise))

    def _next(self, values: Pairs, terms: Pairs, scan: Scan) -> None:
        moves = [(self.names(v), self(value)) for v, value in values if value is not v]
        reductions = {reduction.variable: reduction for reduction in scan.reductions}
        for total, term in terms:
            self._take_in(reductions[total], self(term))
        last_use = {name: i for i, (_, value) in enumerate(moves) for name in names_in(value)}
        waiting = {}
        for i, (name, value) in enumerate(moves):
            if last_use.get(name, -1) > i:
                waiting[name] = self.names.beside(scan.index, f"{name}_next")
            self._add(assign(waiting.get(name, name), value))
        self.lines += [assign(name, held) for name, held in waiting.items()]

    def _scan(self, scan: Scan) -> None:
        length = self(scan.length)
        firsts = [self(first) for _, first in scan.carries]
        self.lines += [
            assign(self.bind(v), x) for (v, _), x in zip(scan.carries, firsts, strict=True)
        ]
        for reduction in scan.reductions:
            self._begin(reduction)
        inside = self._within()
        index = inside.bind(scan.index) if scan.index in walk(roots_of(scan.body)) else "_"
        if scan.work:
            if scan.work.number != 0 and self.function.polls:
                inside.lines.append(syntax.run("poll", inside(scan.work)))
        elif not _bound(scan.length):  # a short loop counts towards the poll of the one around it
            inner = (s for s in statements_in(scan.body) if isinstance(s, Scan))
            inside.poll(1 + sum(_bound(s.length) for s in inner))
        bounds = [infix(length, "-", 1), -1, -1] if scan.backward else [length]
        body = inside.write(scan.body, scan) or [ast.Pass()]
        self._add(ast.For(tree(index), call("range", *bounds), body, [], lineno=0))  # type: ignore[arg-type]
        for reduction in scan.reductions:
            self._end(reduction)

    # A sum of logs is kept as a running product, which is emptied into the sum before it can
    # overflow. Lanes cannot branch, so there the sum counts the powers of two taken out of it.

    def _begin(self, reduction: Reduction) -> None:
        total = reduction.variable
        firsts = {self.bind(total): 0.0}
        if reduction.kind == "log":
            firsts[self.names.beside(total, "product")] = 1.0
        for name, value in firsts.items():
            self._add(
                assign(
                    name, call("broadcast", value, total.type.lanes) if total.type.lanes else value
                )
            )

    def _take_in(self, reduction: Reduction, term: ast.expr) -> None:
        total = self.names(reduction.variable)
        if reduction.kind == "sum":
            self._add(assign(total, term, "+"))
            return
        product = self.names.beside(reduction.variable, "product")
        self._add(assign(product, term, "*"))
        if reduction.variable.type.lanes:
            self._add(assign(total, call("lane_exponent", product), "+"))
            self._add(assign(product, call("lane_mantissa", product)))
        else:
            is_moderate = ast.Compare(
                tree(1e-100), [ast.Lt(), ast.Lt()], [tree(product), tree(1e100)]
            )
            flush = [assign(total, call("math.log", product), "+"), assign(product, 1.0)]
            self._add(ast.If(negation(is_moderate), flush, []))

    def _end(self, reduction: Reduction) -> None:
        if reduction.kind == "log":
            total = self.names(reduction.variable)
            product = self.names.beside(reduction.variable, "product")
            if lanes := reduction.variable.type.lanes:
                self._add(assign(total, math.log(2), "*"))
            self._add(assign(total, call("lane_log" if lanes else "math.log", product), "+"))
