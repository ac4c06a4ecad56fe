"""The log-likelihood, alone and with its exact gradient."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from gascompile.compiler.code.calls import Integrands
from gascompile.compiler.code.emitter import Statement, line, nodes_of, only_if
from gascompile.compiler.code.graph import STATE, Node
from gascompile.compiler.kernels.scope import Scope
from gascompile.compiler.kernels.steps import Loop, indented, loop_over_rows
from gascompile.compiler.kernels.totals import Terms, split_terms
from gascompile.derivation.recursion import Recursion

_REFUSAL = "return -math.inf"
_FLUSH = """\
{product} *= {{}}
if not 1e-100 < {product} < 1e100:
    {product}, {logs} = 1.0, {logs} + math.log({product})"""

_Scores = tuple[list[Statement], list[Statement]]  # for the gradient, and for the outer product
_BLOCK = 256  # rows whose scores wait for one vectorised outer product


@dataclass(frozen=True)
class Partials:
    """The derivatives of one value within a step: in what is carried, and in the parameters."""

    carried: list[Node]
    direct: list[Node]

    def total(self, scope: Scope, slopes: Sequence[Sequence[Node]], j: int) -> Node:
        """The derivative in parameter j, given those of what is carried."""
        through = [scope.graph.mul(a, row[j]) for a, row in zip(self.carried, slopes, strict=True)]
        return scope.graph.sum([self.direct[j], *through])


def partials_of(scope: Scope, values: Sequence[Node]) -> list[Partials]:
    by_carried, by_parameter = (
        list(map(scope.slope, x)) for x in (scope.carried, scope.parameters)
    )
    return [Partials([d(v) for d in by_carried], [d(v) for d in by_parameter]) for v in values]


def is_small(recursion: Recursion) -> bool:
    """Whether every derivative can have a variable of its own."""
    count = len(recursion.parameters)
    return count <= 10 and count * len(recursion.carried) <= 32


class _Sum:
    """The lines before, within and after the loop that add up the log-density."""

    def __init__(self, scope: Scope, terms: Terms) -> None:
        graph = scope.graph
        self.before, self.within = [line("total, seen = 0.0, 0")], [line("seen += 1")]
        self.after: list[Statement] = []
        if terms.rest.number != 0:
            self.within.append(line("total += {}", terms.rest))
        # What is left to add at the end, as (constant weight, variable).
        self.deferred = [(terms.constant, graph.variable("seen", STATE))]
        for n, (weight, factor) in enumerate(terms.logarithms, 1):
            product, logs = scope.names.take(f"product{n}"), scope.names.take(f"logs{n}")
            self.before.append(line(f"{product}, {logs} = 1.0, 0.0"))
            self.within.append(line(_FLUSH.format(product=product, logs=logs), factor))
            self.after.append(line(f"{logs} += math.log({product})"))
            self.deferred.append((weight, graph.variable(logs, STATE)))
        self.rest = graph.sum(graph.mul(weight, variable) for weight, variable in self.deferred)
        self.after.append(line("total += {}", self.rest))


def value_loop(recursion: Recursion, integrands: Integrands) -> Loop:
    scope = Scope(recursion, integrands)
    scope.emitter.quick = True
    gap = scope.assign(scope.advance(recursion.after_missing))
    moves = scope.assign(scope.advance(recursion.after_observed))
    total = _Sum(scope, split_terms(scope, scope.used(nodes_of(moves))))
    data = [*total.within, *moves]
    return loop_over_rows(scope, _REFUSAL, gap, data, setup=total.before, after=total.after)


def score_parts(scope: Scope, terms: Terms) -> tuple[Partials, list[list[Node]]]:
    """The derivatives of a row's log-density with its constant and its weights held, and for each
    parameter those of the constant and of each weight.

    The latter multiply sums that the value needs anyway, so a row's own logarithms are taken only
    for the outer product.
    """
    graph = scope.graph
    parts = partials_of(scope, [terms.rest, *(graph.log(p) for _, p in terms.logarithms)])
    weights = [weight for weight, _ in terms.logarithms]

    def weighted(rows: list[list[Node]]) -> list[Node]:
        columns = zip(*rows, strict=True)
        return [graph.sum(map(graph.mul, [graph.one, *weights], column)) for column in columns]

    density = Partials(weighted([p.carried for p in parts]), weighted([p.direct for p in parts]))
    return density, [
        list(map(scope.slope(p), [terms.constant, *weights])) for p in scope.parameters
    ]


def gradient_loop(recursion: Recursion, integrands: Integrands, unrolled: bool) -> Loop:
    """The derivatives of the state ride along with the filter (forward mode)."""
    scope = Scope(recursion, integrands)
    scope.emitter.quick = True
    graph, carry = scope.graph, (_InVariables if unrolled else _InArrays)(scope)
    in_gap, in_data = (
        carry.step(scope.advance(v)) for v in (recursion.after_missing, recursion.after_observed)
    )
    terms = split_terms(scope, scope.used(nodes_of(in_data)))
    total, (density, withheld) = _Sum(scope, terms), score_parts(scope, terms)
    outer = _Outer(carry.width, terms, withheld)
    sums = [variable for _, variable in total.deferred]
    closing = [graph.sum(map(graph.mul, row, sums)) for row in withheld]
    scores, stores = carry.scores(density, [row[0] for row in withheld])
    data = [*total.within, *scores, only_if("with_outer", [*stores, *outer.within]), *in_data]
    graph.share_reciprocals(nodes_of(data))
    return loop_over_rows(
        scope,
        _REFUSAL,
        in_gap,
        data,
        setup=[*total.before, *map(line, carry.before), *outer.before],
        after=[
            *total.after,
            *map(line, carry.after),
            *(line(f"gradient[{j}] += {{}}", n) for j, n in enumerate(closing) if n.number != 0),
            outer.flush,
        ],
    )


class _Outer:
    """The lines that gather scores in a block, and add each full one to the outer product."""

    def __init__(self, width: int | str, terms: Terms, withheld: list[list[Node]]) -> None:
        moving = [
            (factor, [row[k] for row in withheld])
            for k, (_, factor) in enumerate(terms.logarithms, 1)
            if any(row[k].number != 0 for row in withheld)
        ]

        def beyond(k: int) -> int | str:
            return width + k if isinstance(width, int) else f"{width} + {k}" if k else width

        self.before = [
            line(f"block, filled = np.empty(({beyond(len(moving))}, {_BLOCK})), 0"),
            line(
                f"for i in range({width}):\n    for j in range({width}):\n        outer[i, j] = 0.0"
            ),
        ]
        calls = ["add_outer(block, filled, outer)"]
        if moving:
            self.before.append(line(f"weights = np.zeros(({width}, {len(moving)}))"))
            calls.insert(0, "add_logs(block, filled, weights)")
        self.within = []
        for k, (factor, column) in enumerate(moving):
            cells = [(j, node) for j, node in enumerate(column) if node.number != 0]
            self.before += [line(f"weights[{j}, {k}] = {{}}", node) for j, node in cells]
            self.within.append(line(f"block[{beyond(k)}, filled] = {{}}", factor))
        full = ["filled += 1", f"if filled == {_BLOCK}:", *indented([*calls, "filled = 0"])]
        self.within.append(line("\n".join(full)))
        self.flush = line("\n".join(calls))


def slope_variables(scope: Scope) -> list[list[Node]]:
    """A variable for the derivative of each thing carried in each parameter."""
    return [
        [scope.graph.variable(scope.names.take(f"d{f}_{p.name}"), STATE) for p in scope.parameters]
        for f in scope.carried_names
    ]


class _InVariables:
    def __init__(self, scope: Scope) -> None:
        self.scope, self.slopes = scope, slope_variables(scope)
        labels, take = [p.name for p in scope.parameters], scope.names.take
        self.sums = [take(f"g_{label}") for label in labels]
        self.width = len(labels)
        self.before = [
            f"{slope.detail} = {'0.0' if source is None else f'slopes[{source}, {j}]'}"
            for row, source in zip(self.slopes, scope.recursion.initial_sources, strict=True)
            for j, slope in enumerate(row)
        ]
        self.before += [" = ".join([*self.sums[i : i + 3], "0.0"]) for i in range(0, self.width, 3)]
        self.after = [f"gradient[{j}] = {name}" for j, name in enumerate(self.sums)]

    def scores(self, density: Partials, withheld: list[Node]) -> _Scores:
        scope = self.scope
        totals = [density.total(scope, self.slopes, j) for j in range(self.width)]
        whole = map(scope.graph.add, totals, withheld)
        return (
            [line(f"{name} += {{}}", u) for name, u in zip(self.sums, totals, strict=True)],
            [line(f"block[{j}, filled] = {{}}", u) for j, u in enumerate(whole)],
        )

    def step(self, pairs: list[tuple[Node, Node]]) -> list[Statement]:
        partials = partials_of(self.scope, [value for _, value in pairs])
        moves = [
            (slope, partial.total(self.scope, self.slopes, j))
            for row, partial in zip(self.slopes, partials, strict=True)
            for j, slope in enumerate(row)
        ]
        return self.scope.assign([*moves, *pairs])


class _InArrays:
    """The columns are a loop, so the code stays short, and there may be more than parameters."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        sources = scope.recursion.initial_sources
        self.before = [
            "width = gradient.size",
            f"carried, scores = np.zeros(({len(sources)}, width)), np.empty(width)",
            "for j in range(width):",
            "    gradient[j] = 0.0",
            *(
                f"    carried[{i}, j] = slopes[{s}, j]"
                for i, s in enumerate(sources)
                if s is not None
            ),
        ]
        self.width = "width"
        self.after: list[str] = []
        self.old = [scope.names.take(f"d{name}") for name in scope.carried_names]

    def _weighted(self, target: str, partial: Partials, terms: Sequence[str]) -> list[Statement]:
        """target = the sum of partial * term, a few terms to a line."""
        pairs = [(a, term) for a, term in zip(partial.carried, terms, strict=True) if a.number != 0]
        lines = [line(f"    {target} = 0.0")] if not pairs else []
        for start in range(0, len(pairs), 2):
            part = pairs[start : start + 2]
            text = " + ".join(term if a.number == 1 else f"{{}} * {term}" for a, term in part)
            factors = [self.scope.as_factor(a) for a, _ in part if a.number != 1]
            lines.append(line(f"    {target} {'+=' if start else '='} {text}", *factors))
        return lines

    def _column_loop(self, body: list[Statement]) -> Statement:
        text = "\n".join(["for j in range(width):", *(statement.text for statement in body)])
        return line(text, *nodes_of(body))

    def scores(self, density: Partials, withheld: list[Node]) -> _Scores:
        def added(nodes: list[Node]) -> list[Statement]:
            return [line(f"scores[{j}] += {{}}", n) for j, n in enumerate(nodes) if n.number != 0]

        cells = [f"carried[{i}, j]" for i in range(len(self.old))]
        return [
            self._column_loop(self._weighted("scores[j]", density, cells)),
            *added(density.direct),
            line("for i in range(width):\n    gradient[i] += scores[i]"),
        ], [*added(withheld), line("for i in range(width):\n    block[i, filled] = scores[i]")]

    def step(self, pairs: list[tuple[Node, Node]]) -> list[Statement]:
        partials = partials_of(self.scope, [value for _, value in pairs])
        body = [
            line(f"    {name} = carried[{i}, j]")
            for i, name in enumerate(self.old)
            if any(partial.carried[i].number != 0 for partial in partials)
        ]
        direct = []
        for i, partial in enumerate(partials):
            body += self._weighted(f"carried[{i}, j]", partial, self.old)
            direct += [
                line(f"carried[{i}, {j}] += {{}}", node)
                for j, node in enumerate(partial.direct)
                if node.number != 0
            ]
        return [*([self._column_loop(body)] if body else []), *direct, *self.scope.assign(pairs)]
