"""The shortest of several equal forms of a formula in scalars, in the names that a reader has."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import product

import sympy as sp

from gascompile.algebra.derivatives import derivative
from gascompile.algebra.nodes import LogMass, NumericalMean, rebuilt, symbols_of
from gascompile.algebra.stable import unfold
from gascompile.algebra.tidy import tidy
from gascompile.language.symbols import Declared
from gascompile.notation import marks
from gascompile.notation.parts import cost, is_whole, oriented, upwards, with_name
from gascompile.notation.where import Where

_MOST_TIDIED = 1500  # characters; a longer formula is only searched for names


def shortest(forms: Iterable[sp.Expr]) -> sp.Expr:
    return min(forms, key=cost)


@lru_cache(maxsize=20_000)
def familiar(expr: sp.Basic) -> sp.Basic:
    """In the functions that a reader knows, whatever form keeps a computer's digits."""
    return upwards(_with_indices(unfold(expr)), _familiar)


def _with_indices(expr: sp.Basic) -> sp.Basic:
    """With marks for sympy's sums, and a role for their indices."""
    if isinstance(expr, sp.Sum):
        body = _with_indices(expr.function)
        for limits in expr.limits:
            body = marks.SumOver(body, *map(_with_indices, limits))
        return body
    if expr.is_Symbol and not isinstance(expr, Declared):
        return Declared(expr.name, "bound")
    return expr if is_whole(expr) else rebuilt(expr, _with_indices)


def _familiar(node: sp.Basic) -> sp.Basic:
    if isinstance(node, sp.exp) and node.has(sp.loggamma):
        terms = [term.as_coeff_Mul() for term in sp.Add.make_args(node.args[0])]
        ratio = [sp.gamma(*x.args) ** n for n, x in terms if isinstance(x, sp.loggamma)]
        rest = [n * x for n, x in terms if not isinstance(x, sp.loggamma)]
        return sp.Mul(*ratio, sp.exp(sp.Add(*rest)))
    if isinstance(node, sp.erf | sp.erfc):
        x = sp.sqrt(2) * node.args[0]
        x = shortest([x, sp.expand_mul(x), sp.factor_terms(x)])
        if not x.has(sp.sqrt(2)):
            return 2 * marks.normal_cdf(-x) if node.func is sp.erfc else 2 * marks.normal_cdf(x) - 1
    if node.is_Add:
        number, rest = node.as_coeff_Add()
        weight, function = rest.as_coeff_Mul()
        if isinstance(function, marks.normal_cdf) and weight == -number:
            return number * marks.normal_cdf(-function.args[0])
        return shortest([node, _facing(node)])
    return node


def _facing(total: sp.Add) -> sp.Expr:
    """normal_cdf(-a) - normal_cdf(-b), which is how sympy leaves a difference, turned back."""
    turned = {
        x: 1 - marks.normal_cdf(-x.args[0])
        for _, x in (term.as_coeff_Mul() for term in total.args)
        if isinstance(x, marks.normal_cdf)
    }
    return total.xreplace(turned) if turned else total


def with_sums(expr: sp.Basic, bound: Callable[[sp.Symbol], sp.Symbol]) -> sp.Basic:
    """With each numerical mean as the integral or the sum that it is, over a `bound` variable."""
    if not isinstance(expr, NumericalMean | LogMass):
        return rebuilt(expr, lambda x: with_sums(x, bound)) if expr.args else expr
    law = expr.measure
    over, k = marks.SumOver if law.discrete else marks.IntegralOver, bound(law.variable)

    def inside(g: sp.Expr) -> sp.Expr:
        return familiar(with_sums(g, bound)).xreplace({law.variable: k})

    weight, ends = familiar(sp.exp(inside(law.log_weight))), map(inside, (law.low, law.high))
    mass = over(weight, k, *ends)
    if isinstance(expr, LogMass):
        return sp.log(mass)
    return over(inside(expr.integrand) * weight, *mass.args[1:]) / mass


class Shortener:
    """`where` has the definitions. `parts` are those to look for, each in the names before it."""

    def __init__(self, where: Where) -> None:
        self.where, self.parts = where, dict[sp.Symbol, sp.Expr]()
        self._solved: dict[sp.Expr, sp.Expr] = {}  # such as y, in a name that standardises it
        self._found: dict[sp.Expr, sp.Expr] = {}
        self._spellings: dict[sp.Expr, sp.Expr] = {}  # of arguments, by their expansions

    def learn(self, name: sp.Symbol, part: sp.Expr) -> None:
        self.parts[name] = part
        self._found.clear()
        if part.is_Pow and part.exp == -1 and isinstance(odds := part.base - 1, sp.exp):
            self._solved[odds] = (1 - name) / name  # a logistic function has the slope p (1 - p)
        data = [s for s in symbols_of(part) if s.role == "observed"]
        if len(data) != 1 or data[0] in self.where.definitions:
            return
        cores = {x for x in _generators(part) if x.has(data[0])}
        if len(cores) == 1 and not any(x.has(data[0]) for x in self._solved):
            line = part.xreplace({(core := cores.pop()): name})
            slope = derivative(line, name)
            roles = {s.role for s in symbols_of(slope)}
            if slope != 0 and not slope.has(name) and not roles & {"covariate", "lag"}:
                self._solved[core] = (name - line.xreplace({name: sp.S.Zero})) / slope

    def named(self, expr: sp.Basic) -> sp.Basic:
        """As it was written, but for the names."""
        for name, part in self.parts.items():
            expr = with_name(expr, part, name, name.name.startswith("_"))
        return expr

    def alike(self, expr: sp.Basic) -> sp.Basic:
        """With each argument of a function spelt as it first was, so that equal calls meet."""

        def spelt(x: sp.Basic) -> sp.Basic:
            is_plain = (x.is_Add or x.is_Mul) and cost(x) < 40
            return self._spellings.setdefault(sp.expand_mul(x), x) if is_plain else x

        def call(node: sp.Basic) -> sp.Basic:
            if isinstance(node, sp.sign) and node.args[0].is_Add:
                number, rest = oriented(node.args[0])
                return sp.sign(number) * sp.sign(
                    self._spellings.setdefault(sp.expand_mul(rest), rest)
                )
            for x in points if isinstance(node, sp.exp) else ():
                if (k := sp.cancel(-2 * node.args[0] / x**2)).is_Integer:
                    return (sp.sqrt(2 * sp.pi) * marks.normal_pdf(x)) ** k
            return rebuilt(node, spelt) if node.is_Function else node

        # The normal density has its name beside the distribution function.
        cdfs = sp.Tuple(expr, *self.parts.values()).atoms(marks.normal_cdf)
        points = sorted((x.args[0] for x in cdfs), key=sp.default_sort_key)
        return upwards(expr, call)

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if expr not in self._found:
            plain = self.named(self.alike(familiar(sp.S(expr))))
            forms = [plain]
            if self._solved and cost(plain) < _MOST_TIDIED:
                forms.append(self._standardised(plain))
            self._found[expr] = shortest(map(self._neat, dict.fromkeys(forms)))
        return self._found[expr]

    def _standardised(self, expr: sp.Expr) -> sp.Expr:
        """With mu + sigma z for y. Conditions stay as they were written."""
        tests = {test: test for test in expr.atoms(sp.Rel)}
        return expr.xreplace(self._solved | tests)

    def _neat(self, expr: sp.Expr) -> sp.Expr:
        if is_whole(expr) or cost(expr) > _MOST_TIDIED:
            return expr
        expr = self._within(expr)
        forms = [expr, *_rearranged(expr)]
        if (cases := _one_choice(expr)) is not None:
            branches = [(self._neat(expr.xreplace(values)), test) for values, test in cases]
            is_one = len({value for value, _ in branches}) == 1
            if not any(value.has(sp.nan, sp.zoo) for value, _ in branches):
                forms.append(branches[0][0] if is_one else sp.Piecewise(*branches))
        return shortest(map(self.named, forms))

    def _within(self, node: sp.Basic) -> sp.Basic:
        """With neat arguments, so that a function of equal ones is seen to be one."""
        if is_whole(node) or node.is_Relational:
            return node
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return rebuilt(node, self._within)
        return rebuilt(node, lambda x: self._neat(x) if isinstance(x, sp.Expr) else self._within(x))

    def slope(self, expr: sp.Expr, known: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
        """The derivative through the definitions, given those of the symbols that are `known`.
        That gains the derivatives of the defined names."""
        sums = {
            x: Declared(f"_sum{i}", "parameter")
            for i, x in enumerate(_generators(expr, marks.Over))
        }
        outside, terms = expr.xreplace(sums), []
        for s in sorted(symbols_of(outside) - {*sums.values()}, key=str):
            if s not in known:
                part = self.where.definitions.get(s)
                known[s] = sp.S.Zero if part is None else self(self.slope(part, known))
            if known[s] != 0:
                terms += [known[s] * x for x in _terms_of_derivative(outside, s)]
        for x, s in sums.items():
            if (inner := self.slope(x.args[0], known)) != 0:
                terms.append(derivative(outside, s) * x.func(self(inner), *x.args[1:]))
        return sp.Add(*terms).xreplace({s: x for x, s in sums.items()})


def _terms_of_derivative(expr: sp.Expr, s: sp.Symbol) -> tuple[sp.Expr, ...]:
    """A product of powers such as p**k stays in sight, as itself times the slope of its log."""
    powers = [x for x in sp.Mul.make_args(expr) if x.is_Pow and not x.exp.is_Number]
    if not any(s in symbols_of(x) for x in powers):
        return sp.Add.make_args(derivative(expr, s))
    pairs = [x.args if x.is_Pow else (x, sp.S.One) for x in sp.Mul.make_args(expr)]
    logs = [n * derivative(x, s) / x + derivative(n, s) * sp.log(x) for x, n in pairs]
    return (expr * sp.Add(*logs),)


def _generators(expr: sp.Basic, kind: type | None = None) -> Iterator[sp.Basic]:
    """The outermost parts of this kind, or else those that are neither sums nor products."""
    if isinstance(expr, kind) if kind else not (expr.is_Add or expr.is_Mul):
        yield expr
    else:
        for arg in expr.args:
            yield from _generators(arg, kind)


def unmarked(change: Callable[[sp.Expr], sp.Expr], expr: sp.Expr) -> sp.Expr:
    """The algebra looks at numbers to find signs, and so must take each mark for a symbol."""
    hidden: dict[sp.Basic, Declared] = {}
    for x in _generators(expr, marks.Mark):
        role = "observed" if any(s.role == "observed" for s in symbols_of(x)) else "parameter"
        hidden.setdefault(x, Declared(f"_mark{len(hidden)}", role, 0 if x.is_positive else -sp.oo))
    return change(expr.xreplace(hidden)).xreplace({s: x for x, s in hidden.items()})


def _tidy(expr: sp.Expr) -> sp.Expr:
    return unmarked(tidy, expr)


def polished(expr: sp.Expr) -> sp.Expr:
    """Once its parts have names, a formula may have a shorter form again."""
    if isinstance(expr, marks.Increments):
        return rebuilt(expr, polished)
    is_small = not is_whole(expr) and cost(expr) < 200
    found = shortest([expr, *_rearranged(expr)]) if is_small else expr
    return found if cost(found) < 0.85 * cost(expr) else expr


def _rearranged(expr: sp.Expr) -> Iterator[sp.Expr]:
    """As one fraction, and as sums with their terms gathered."""
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow):
        return
    yield (whole := _tidy(expr))
    is_small = cost(expr) < 80 and not any(
        x.exp.is_Integer and x.exp > 1 and x.base.is_Add for x in expr.atoms(sp.Pow)
    )
    for form in dict.fromkeys([expr, whole, _multiplied_out(expr) if is_small else expr]):
        if form.is_Add:
            yield from _gathered(form.args)
        elif form.is_Mul and len(sums := [x for x in form.args if x.is_Add]) <= 2:
            for total in sums:
                yield from _gathered([term * (form / total) for term in total.args])


def _multiplied_out(expr: sp.Expr) -> sp.Expr:
    """But for its functions and its powers."""
    if expr.is_Add:
        return sp.Add(*map(_multiplied_out, expr.args))
    factors = [sp.Add.make_args(_multiplied_out(x)) for x in expr.args] if expr.is_Mul else [[expr]]
    return sp.Add(*(sp.Mul(*choice) for choice in product(*factors)))


def _gathered(terms: Iterable[sp.Expr]) -> Iterator[sp.Expr]:
    """One by one, by the functions and the divisors that they hold, and by a common factor."""
    terms, groups = list(map(_tidy, terms)), dict[frozenset[sp.Basic], list[sp.Expr]]()
    yield (total := sp.Add(*terms))
    for term in sp.Add.make_args(total):
        held = [x for x in _generators(term) if x.is_Function or (x.is_Pow and x.base.is_Add)]
        groups.setdefault(frozenset(held), []).append(term)
    if 1 < len(groups) < len(total.args):
        yield (total := sp.Add(*(_tidy(sp.Add(*group)) for group in groups.values())))
    if total.is_Add:
        shared = set.intersection(*(set(sp.Mul.make_args(term)) for term in total.args))
        if common := [x for x in shared if not x.is_Number]:
            yield sp.Mul(*common) * sp.Add(*(term / sp.Mul(*common) for term in total.args))


def _one_choice(expr: sp.Expr) -> list[tuple[dict[sp.Expr, sp.Expr], sp.Basic]] | None:
    """Where all its cases turn on the same conditions: their values under each."""
    choices = set(_generators(expr, sp.Piecewise))
    tests = {tuple(test for _, test in x.args) for x in choices}
    if len(tests) != 1 or expr in choices or expr.has(marks.Over, marks.Moment):
        return None
    return [({x: x.args[i][0] for x in choices}, test) for i, test in enumerate(tests.pop())]
