"""Names for the parts that formulas share, or that would make them too long for a page."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from copy import copy
from itertools import chain, combinations, count
from typing import Self

import sympy as sp

from gascompile.algebra.nodes import symbols_of
from gascompile.language.shapes import is_symmetric, shape_of
from gascompile.language.symbols import Declared
from gascompile.language.vocabulary import FUNCTIONS
from gascompile.notation import marks
from gascompile.notation.formulas import Context, Notation
from gascompile.notation.parts import cost, is_whole, oriented, with_name
from gascompile.notation.styles import Text, Width, look

# What a term may take beside its left side: characters of text, and points of a page.
_LONGEST, _WIDEST = 84, 215
_SHORTEST = 12  # characters of a part that is worth a name
_LONG_CONSTANT = 36
_MOST_PAIRED = 120  # sums or products that are searched for common terms
_WORDS = {*FUNCTIONS} - {"score", "gamma", "beta"}  # none of these is printed as a function
_WORDS |= {"E", "Var", "Cov", "Gamma", "pi", "inf", "sqrt", "sum", "abs", "min", "max", "t", "dt"}
_MOVES = {"observed", "state", "covariate", "lag"}


class Where:
    """Gives names that look like none of those `taken`, and keeps their `definitions`. The
    symbols in `moving` change with time, though their roles do not say so."""

    notation = Notation

    def __init__(self, taken: Iterable[str], moving: Iterable[sp.Symbol] = ()) -> None:
        self._taken, self._moving = {look(name) for name in (*taken, *_WORDS)}, set(moving)
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        self._invented: list[sp.Symbol] = []
        self.still: set[sp.Symbol] = set()  # they do not move, whatever their definitions hold
        self.late: set[sp.Symbol] = set()  # they never stand for a part of another formula
        self.as_written: set[sp.Symbol] = set()  # their definitions are the user's

    def copy(self) -> Self:
        own = copy(self)
        vars(own).update({name: copy(value) for name, value in vars(self).items()})
        return own

    def is_free(self, name: str) -> bool:
        return look(name) not in self._taken

    def free(self, *wishes: str) -> str:
        """The first wish that is free, or else the last with a number."""
        stem = wishes[-1] + "_" * wishes[-1][-1].isdigit()
        names = chain(wishes, (f"{stem}{i}" for i in count(2)))
        self._taken.add(look(name := next(filter(self.is_free, names))))
        return name

    def define(self, formula: sp.Expr, *wishes: str, role: str = "") -> Declared:
        self.definitions[name := self._symbol(self.free(*wishes), formula, role)] = formula
        return name

    def invent(self, part: sp.Expr, is_still: bool = False) -> Declared:
        """A symbol for it, which gets its letter when the formulas are `shortened`."""
        name = self._symbol(f"_{len(self._invented)}", part, "parameter" * is_still)
        self._invented.append(name)
        self.still |= {name} if is_still else set()
        self.definitions[name] = part
        return name

    def _symbol(self, name: str, like: sp.Expr, role: str = "") -> Declared:
        """With the shape of a formula, its sign and its symmetry, and the way in which it moves."""
        shape, roles = shape_of(like), self._roles(like)
        kind = (
            "symmetric" if len(shape) == 2 and len(set(shape)) == 1 and is_symmetric(like) else None
        )
        role = role or ("observed" if "observed" in roles else "parameter")
        low = sp.S.Zero if like.is_positive and role == "parameter" else -sp.oo
        return Declared(name, role, low, shape=shape, kind=kind)

    def _roles(self, part: sp.Basic) -> set[str]:
        """Of the symbols that it rests on. What is `moving` counts as a state."""
        found, seen, waiting = set(), set(), list(symbols_of(part))
        while waiting:
            if (s := waiting.pop()) not in seen and s not in self.still:
                seen.add(s)
                found.add("state" if s in self._moving else getattr(s, "role", ""))
                waiting += symbols_of(self.definitions[s]) if s in self.definitions else ()
        return found | ({"state"} if part.has(marks.Moment) else set())

    def _wishes(self, part: sp.Expr) -> tuple[str, ...]:
        """The letters that a paper would give it."""
        roles = self._roles(part)
        data = [s for s in symbols_of(part) - self.definitions.keys() if s.role == "observed"]
        if part.is_Add and len(data) == 1 and {data[0], -data[0]} & set(part.args):
            return ("e", "r", "w")
        if "observed" in roles and not isinstance(part, marks.Moment):
            return ("w", "u", "q")
        return ("g", "v", "m") if roles & _MOVES else ("c", "k", "b")

    def used_by(self, formulas: Iterable[sp.Basic]) -> dict[sp.Symbol, sp.Expr]:
        """The definitions that these need, each after those that it needs."""
        found, places = {}, {s: i for i, s in enumerate(self.definitions)}

        def visit(formula: sp.Basic) -> None:
            for s in sorted(symbols_of(formula) & places.keys(), key=places.__getitem__):
                if s not in found:
                    visit(self.definitions[s])
                    found[s] = self.definitions[s]

        for formula in formulas:
            visit(formula)
        return found

    def shortened(
        self, formulas: Sequence[sp.Expr], polish: Callable[[sp.Expr], sp.Expr] = lambda x: x
    ) -> list[sp.Expr]:
        """With a name for each part that is repeated, is a long constant, or makes a formula too
        long. The definitions are shortened too, and those that are not needed go."""
        self.definitions = self.used_by(formulas)
        found = self._without_twins(formulas)
        found = self._name_all(found, self.repeated, self.as_written)
        for s, x in self.definitions.items():
            self.definitions[s] = x if s in self.as_written else polish(x)
        found = [polish(x) if isinstance(x, marks.Increments) else x for x in found]
        return self._finished(self._name_all(self._name_all(found, self.constants), self._long))

    def shared(self, formulas: Sequence[sp.Expr]) -> list[sp.Expr]:
        """As `shortened`, but with names for the repeated parts only."""
        self.definitions = self.used_by(formulas)
        return self._finished(self._name_all(list(formulas), self.repeated, self.as_written))

    def _finished(self, found: Sequence[sp.Expr]) -> list[sp.Expr]:
        self.definitions = self.used_by(found)
        names = self._lettered([s for s in self.definitions if s in self._invented])
        self.still = {names.get(s, s) for s in self.still}
        self.definitions = {names.get(s, s): x.xreplace(names) for s, x in self.definitions.items()}
        return [x.xreplace(names) for x in found]

    def _without_twins(self, formulas: Sequence[sp.Expr]) -> list[sp.Expr]:
        """The first of equal scores, or of equal entries of the information, stands for all."""
        firsts, twins = dict[tuple[str, sp.Expr], sp.Symbol](), dict[sp.Symbol, sp.Symbol]()
        for s, x in self.definitions.items():
            self.definitions[s] = x = x if isinstance(x, marks.Entries) else x.xreplace(twins)
            if s.role in ("score", "information") and firsts.setdefault((s.role, x), s) != s:
                self.definitions[s] = twins[s] = firsts[s.role, x]
        return [x if x.is_Symbol else x.xreplace(twins) for x in formulas]

    def _name_all(
        self,
        formulas: list[sp.Expr],
        search: Callable[[Sequence[sp.Expr]], Iterable[sp.Expr]],
        spared: Collection[sp.Symbol] = (),
    ) -> list[sp.Expr]:
        """Name the first part that the search finds, until it finds no more."""
        tried = set[sp.Expr]()
        while True:
            open_ = {s: x for s, x in self.definitions.items() if s not in spared}
            parts = search([*formulas, *open_.values()])
            if (part := next((x for x in parts if x not in tried), None)) is None:
                return formulas
            tried.add(part)
            if part.is_Pow and part.exp == 2 and self._wishes(part.base)[0] == "e":
                part = part.base  # a paper names the error, and not its square
            # A score is not to be defined by the scaled score, which a paper gives after it.
            known = [s for s, x in self.definitions.items() if x == part and s not in self.late]
            name = known[0] if known else self.invent(part)
            formulas = [with_name(x, part, name, True) for x in formulas]
            self.definitions |= {
                s: with_name(x, part, name, True) for s, x in open_.items() if s != name
            }

    def _lettered(self, symbols: Sequence[sp.Symbol]) -> dict[sp.Symbol, Declared]:
        """Parts of one sort share a letter, with a number each if there are several."""
        sorts: dict[tuple[str, ...], list[sp.Symbol]] = {}
        for s in symbols:
            sorts.setdefault(
                self._wishes(sp.S.One if s in self.still else self.definitions[s]), []
            ).append(s)
        names = {}
        for wishes, group in sorts.items():
            in_use = {head for head, _, _ in self._taken}
            stem = next((x for x in wishes if x not in in_use), wishes[0])
            numbered = filter(self.is_free, (f"{stem}{i}" for i in count(1)))
            for s in group:
                name = self.free(*[stem] * (len(group) == 1), next(numbered))
                names[s] = self._symbol(name, self.definitions[s], "parameter" * (s in self.still))
        return names

    def _is_whole(self, node: sp.Basic) -> bool:
        return is_whole(node)

    def _parts(self, expr: sp.Basic) -> Iterator[sp.Expr]:
        """Each use of each part that could have a name, without its number or its reciprocal."""
        if self._is_whole(expr):
            return
        is_reciprocal = expr.is_Pow and expr.exp.is_negative
        if is_reciprocal and expr.exp != -1:
            yield 1 / expr
        elif isinstance(expr, sp.Expr) and not is_reciprocal and not _is_layout(expr):
            part = _plain(expr)
            if part.is_Mul or not expr.is_Mul:
                yield part
        for arg in expr.args:
            yield from self._parts(arg)

    def repeated(self, rows: Sequence[sp.Expr]) -> list[sp.Expr]:
        """By what their names would save. Terms and factors count wherever they come together."""
        uses, written = Counter[sp.Expr](), dict[sp.Expr, sp.Expr]()
        for part in (part for row in rows for part in self._parts(row) if cost(part) >= _SHORTEST):
            uses[written.setdefault(oriented(part)[1], part)] += 1
        times = dict(uses)
        for kind in (sp.Add, sp.Mul):
            sets = {x: frozenset(x.args) for x in uses if x.func is kind}
            pairs = combinations(sorted(sets, key=cost)[-_MOST_PAIRED:], 2)
            for common in dict.fromkeys(sets[a] & sets[b] for a, b in pairs):
                if len(common) > 1 and not _is_reciprocal(part := kind(*common)):
                    found = sum(uses[x] for x, held in sets.items() if common <= held)
                    times[_plain(part)] = max(found, times.get(part, 0))
        saved = {x: (n - 1) * cost(x) - 2 * n - 6 for x, n in times.items() if cost(x) >= _SHORTEST}
        return sorted((x for x in saved if saved[x] > 3), key=lambda x: -saved[x])

    def constants(self, rows: Sequence[sp.Expr], least: int = _LONG_CONSTANT) -> Iterator[sp.Expr]:
        """The terms or the factors that do not move, among those that do."""
        for part in (part for row in rows for part in self._parts(row)):
            still = [x for x in part.args if not self._roles(x) & {*_MOVES, "bound", "change"}]
            if len(still) < len(part.args):
                for x in [part.func(*still)] if part.is_Add or part.is_Mul else still:
                    if isinstance(x, sp.Expr) and cost(x) > least:
                        yield x if x.is_Add else _plain(x)

    def _excess(self, x: sp.Expr, is_cut: bool = True) -> float:
        """The share of a line that it takes; or its longest piece, if it can be cut."""
        moving = [s.name for s in symbols_of(x) if self._roles(s) & _MOVES]
        context, shares = Context(moving=frozenset(moving)), []
        for style, room in ((Text, _LONGEST), (Width, _WIDEST)):
            write = self.notation(style, context)
            shares.append(max(map(len, write.pieces(x) if is_cut else [write(x)])) / room)
        return max(shares)

    def _long(self, rows: Sequence[sp.Expr]) -> Iterator[sp.Expr]:
        """The largest parts of a term that is too long for a line, or else half of its factors."""
        for row in (row for row in rows if cost(row) > 2 * _SHORTEST and self._excess(row) > 1):
            is_cut = row.is_Add or _is_layout(row)
            terms = [x for x in row.args if self._excess(x, False) > 0.85] if is_cut else []
            for term in terms or [row]:
                inner = [x for x in self._parts(term) if x != _plain(term) and cost(x) > _SHORTEST]
                # A sum can go on in further lines once it stands alone.
                yield from sorted(
                    inner, key=lambda x: -cost(x) * (1.5 if x.is_Add or x.is_Piecewise else 1)
                )
                factors = sp.Mul.make_args(_plain(term))
                yield from [sp.Mul(*factors[::2])] * (len(factors) > 3)
                yield from [term] * (term != row and not self._is_whole(term))


def _is_layout(node: sp.Basic) -> bool:
    return isinstance(node, marks.Increments | marks.Column | marks.Product | marks.InversePower)


def _is_reciprocal(part: sp.Expr) -> bool:
    return all(x.is_Pow and x.exp.is_negative for x in sp.Mul.make_args(part))


def _plain(part: sp.Expr) -> sp.Expr:
    """Without a number as a factor."""
    return part.primitive()[1] if part.is_Add else part.as_coeff_Mul()[1]
