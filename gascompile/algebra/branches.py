"""Where an expression changes branch, and points on each branch, wherever it lies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import sympy as sp

from gascompile.algebra.evaluate import Evaluator
from gascompile.algebra.nodes import Measure, Numerical, is_numerical, symbols_of
from gascompile.algebra.probes import (
    Points,
    atoms_of,
    chosen,
    count_of,
    is_count,
    joined,
    probed_bounds,
    whole_numbers,
    within_bounds,
)
from gascompile.algebra.quadrature import Array
from gascompile.algebra.ranges import range_of

EQUALITIES = (sp.Eq, sp.Ne, sp.KroneckerDelta)
STAIRS = (sp.floor, sp.ceiling, sp.Mod)  # their branches are endless
UNDEFINED = 2  # the side of a switch that is not a number

_MOST_BRANCHES = 64  # beyond these, only a side that no point has seen gets points
_POINTS_EACH = 3
_MOST_ROUNDS = 6
_MOST_SCANS = 64  # for the zeros of one sum along one symbol
_MOST_OPERATIONS = 40  # in a switch that is worth factoring
_MOST_ORIGINS = 36  # in one round
_FAR = 4  # the ratio of two coefficients that puts the zero of a sum away from ordinary points
_MAGNITUDES = 1.37 * np.concatenate([np.logspace(-16, 16, 65), np.logspace(20, 100, 9)])
_OFFSETS = np.array([0.0, 0.61, -0.61, 1.7, -1.7, 0.013, -0.013])


class Switch(NamedTuple):
    """An expression whose sign picks a branch.

    Its kind is "kink" if the branches meet where it is 0, "jump" if they may not, "equality" if
    0 is a branch of its own, and "bend" if it only marks where a smooth function turns.
    """

    expr: sp.Expr
    kind: str

    @property
    def sides(self) -> tuple[int, ...]:
        """Data and parameters can lie exactly on a threshold. A continuous variable does not."""
        ties = self.kind in ("jump", "equality") and not any(map(is_continuous, self.symbols))
        return (-1, 0, 1) if ties or _may_stay_at_zero(self.expr) else (-1, 1)

    @property
    def symbols(self) -> frozenset[sp.Symbol]:
        return symbols_of(self.expr)


def is_continuous(symbol: sp.Symbol) -> bool:
    """Whether it is a continuous observation, or a variable of integration that stands for one."""
    role = getattr(symbol, "role", "")
    random = role == "observed" or (role == "parameter" and symbol.name[0] == "_")
    return random and not symbol.is_integer and not atoms_of(symbol)


def own_switches(node: sp.Basic) -> list[Switch]:
    """Those of this node alone. A staircase gives its first steps."""
    if isinstance(node, (sp.Abs, sp.sign, sp.Heaviside)):
        return [Switch(node.args[0], "kink" if isinstance(node, sp.Abs) else "jump")]
    if isinstance(node, STAIRS):
        step = node.args[1] if isinstance(node, sp.Mod) else 1
        return [Switch(node.args[0] - n * step, "jump") for n in (0, 1, -1)]
    if isinstance(node, (sp.Min, sp.Max)):
        return [Switch(b - a, "kink") for a, b in combinations(node.args, 2)]
    if node.is_Relational or isinstance(node, sp.KroneckerDelta):
        kind = "equality" if isinstance(node, EQUALITIES) else "jump"
        return [Switch(node.args[1] - node.args[0], kind)]
    return []


@lru_cache(maxsize=100_000)
def switches_of(expr: sp.Basic, in_call: bool = False) -> tuple[Switch, ...]:
    """Every switch in the free symbols, the innermost first."""
    if not expr.args or not symbols_of(expr):
        return ()
    is_root = expr.is_Pow and not (expr.exp.is_Integer and expr.exp > 0)
    inside = in_call or is_root or isinstance(expr, sp.Function)
    found = [switch for arg in expr.args for switch in switches_of(arg, inside)]
    found += own_switches(expr)
    if in_call and expr.is_Add and _vanishes_far_away(expr):
        found.append(Switch(expr, "bend"))
    kinds: dict[sp.Expr, str] = {}
    order = ("bend", "kink", "jump", "equality")
    for value, kind in found:
        if symbols_of(value) and symbols_of(value) <= symbols_of(expr):
            value = _normalised(value)
            kinds[value] = max(kind, kinds.get(value, kind), key=order.index)
    return tuple(map(Switch, kinds, kinds.values()))


def has_branches(expr: sp.Basic) -> bool:
    return any(switch.kind != "bend" for switch in switches_of(expr))


@lru_cache(maxsize=50_000)
def _may_stay_at_zero(value: sp.Expr) -> bool:
    """Whether it may be 0 on a whole branch of its own, as Max(0, x) may and Abs(x) - k may not."""
    for term in sp.Add.make_args(value):
        factors = [f.args[0] if isinstance(f, sp.Abs) else f for f in sp.Mul.make_args(term)]
        if symbols_of(term) - symbols_of(value - term) and not any(map(has_branches, factors)):
            return False
    return has_branches(value)


def _vanishes_far_away(total: sp.Add) -> bool:
    sizes = [abs(term.as_coeff_Mul()[0]) for term in total.args]
    return bool(max(sizes) > _FAR * min(sizes)) and range_of(total).holds_zero


@lru_cache(maxsize=50_000)
def _normalised(value: sp.Expr) -> sp.Expr:
    """The one multiple of it whose first term that is no number has the coefficient 1."""
    terms = [term.as_coeff_Mul() for term in sp.Add.make_args(value) if not term.is_Number]
    if len(terms) > 1:
        terms.sort(key=lambda term: term[1].sort_key())
    weight = terms[0][0]
    return value if weight == 1 or not weight.is_Rational else value / weight


def sides_at(switches: Sequence[Switch], evaluator: Evaluator, shape: tuple[int, ...]) -> Array:
    """The sign of each switch, along a last axis."""
    sides = np.zeros((*shape, len(switches)), dtype=np.int8)
    with np.errstate(all="ignore"):
        for i, switch in enumerate(switches):
            sides[..., i] = np.nan_to_num(np.sign(evaluator(switch.expr)), nan=UNDEFINED)
    return sides


def branches_at(switches: Sequence[Switch], points: Points) -> list[tuple[int, ...]]:
    """The branch of each point, as the sign of each switch."""
    return list(map(tuple, sides_at(switches, Evaluator(points), (count_of(points),)).tolist()))


def visits_all(switches: Sequence[Switch], visited: set[tuple[int, ...]]) -> bool:
    """Whether each combination of sides is among those visited, or is proved impossible."""
    places = [i for i, switch in enumerate(switches) if switch.kind != "bend"]
    sharp = [switches[i] for i in places]
    seen = {tuple(branch[i] for i in places) for branch in visited}
    for n, switch in enumerate(sharp):
        reached = {branch[: n + 1] for branch in seen}
        for before, side in product({branch[:n] for branch in reached}, switch.sides):
            earlier = list(zip(sharp, before, strict=False))
            if (*before, side) in reached or any(s not in x.sides for x, s in earlier):
                continue
            if not _is_impossible(switch.expr, side) and not any(
                _exclude_each_other(switch.expr, side, other.expr, s) for other, s in earlier
            ):
                return False
    return bool(seen)


def _is_impossible(value: sp.Expr, side: int) -> bool:
    known = range_of(value)
    return (value == 0 or known.sign == -side) if side else not known.holds_zero


@lru_cache(maxsize=50_000)
def _exclude_each_other(a: sp.Expr, side_a: int, b: sp.Expr, side_b: int) -> bool:
    """Whether a sum of the two, which would have to be positive or 0, cannot be."""
    if not symbols_of(a) & symbols_of(b):
        return False
    signs = product((side_a,) if side_a else (1, -1), (side_b,) if side_b else (1, -1))
    forms = product(dict.fromkeys([(a, b), (_core(a), _core(b))]), signs)
    return any(_is_impossible(p * u + q * v, abs(side_a) | abs(side_b)) for (u, v), (p, q) in forms)


@lru_cache(maxsize=10_000)
def _core(value: sp.Expr) -> sp.Expr:
    """An expression with the same sign, without the factors that have only one."""
    if is_numerical(value) or value.has(sp.Piecewise) or sp.count_ops(value) > _MOST_OPERATIONS:
        return value
    above, below = sp.factor_terms(value).as_numer_denom()
    factors = sp.Mul.make_args(sp.factor_terms(above) / below)
    return sp.Mul(*[x if range_of(x).holds_zero else range_of(x).sign for x in factors])


def with_every_branch(switches: Sequence[Switch], points: Points) -> Points:
    """The points, and after them a few on each further branch that a search finds.

    The search moves one symbol at a time, from the points that it has, across each threshold.
    """
    switches = [switch for switch in switches if not is_numerical(switch.expr)]
    if not switches or not count_of(points):
        return points
    branches = branches_at(switches, points)
    has_bends = any(switch.kind == "bend" for switch in switches)
    moved = sorted(set().union(*(s.symbols for s in switches)), key=_data_first)
    known, explored, added = set(branches), 0, 0
    scans = sum(len(_scanned(symbol, switches)) for symbol in moved)
    for _ in range(np.clip(_MOST_SCANS // max(scans, 1), 1, _MOST_ROUNDS)):
        if explored == len(branches) or (not has_bends and visits_all(switches, known)):
            break
        each = np.clip(_MOST_ORIGINS // len(set(branches[explored:])), 1, _POINTS_EACH)
        origins = chosen(
            points, explored + first_of_each(branches[explored:], each)[:_MOST_ORIGINS]
        )
        explored = len(branches)
        for symbol in moved:
            tried, starts = _along(symbol, switches, origins)
            sides = {pair for branch in known for pair in enumerate(branch)}
            for branch, rows in _by_branch(switches, tried, starts).items():
                enough = added >= _MOST_BRANCHES and sides >= set(enumerate(branch))
                if branch in known or enough or not is_sought(switches, branch):
                    continue
                points = joined(points, chosen(tried, np.array(rows)))
                branches += [branch] * len(rows)
                known.add(branch)
                sides |= set(enumerate(branch))
                added += 1
    return points


def _by_branch(
    switches: Sequence[Switch], tried: Points, starts: Array
) -> dict[tuple[int, ...], list[int]]:
    """The first few rows on each branch, each from another origin."""
    sides = sides_at(switches, Evaluator(tried), starts.shape)
    keys = np.column_stack([sides, starts.astype(np.int8)])
    firsts = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_index=True)[1]
    rows: dict[tuple[int, ...], list[int]] = {}
    for row in np.sort(firsts):
        rows.setdefault(tuple(sides[row].tolist()), []).append(row)
    return {branch: found[:_POINTS_EACH] for branch, found in rows.items()}


def is_sought(switches: Sequence[Switch], branch: tuple[int, ...]) -> bool:
    """Whether the branch is more than a point on a kink. Counts lie on their kinks as a rule."""
    return all(
        side or 0 in switch.sides or any(map(is_count, switch.symbols))
        for switch, side in zip(switches, branch, strict=True)
    )


def first_of_each(branches: Sequence[tuple[int, ...]], count: int = _POINTS_EACH) -> Array:
    """The rows of the first few points on each branch."""
    rows: dict[tuple[int, ...], list[int]] = {}
    for row, branch in enumerate(branches):
        rows.setdefault(branch, []).append(row)
    return np.array(sorted(row for found in rows.values() for row in found[:count]), dtype=int)


def _data_first(symbol: sp.Symbol) -> tuple[bool, str]:
    """Parameters keep their ordinary values where data can reach a branch."""
    return getattr(symbol, "role", "") not in ("covariate", "lag", "observed"), symbol.name


def _along(symbol: sp.Symbol, switches: Sequence[Switch], origins: Points) -> tuple[Points, Array]:
    """Points that differ from an origin in one symbol, the nearest to a threshold first, and the
    row of each one's origin."""
    count, whole = count_of(origins), symbol in whole_numbers(origins)
    low, high = (Evaluator(origins)(end) + np.zeros(count) for end in probed_bounds(symbol))
    steps = np.concatenate([_MAGNITUDES, -_MAGNITUDES])
    centres = [np.zeros(count), *(end for end in (low, high) if np.isfinite(end).all())]
    grid = np.hstack([origins[symbol][:, None], *(centre[:, None] + steps for centre in centres)])
    starts, values = np.repeat(np.arange(count), grid.shape[1]), grid.ravel()
    near_starts, near = starts[:0], values[:0]

    def sign_of(expr: sp.Expr) -> Callable[[Array, Array], Array]:
        def at(rows: Array, x: Array) -> Array:
            given = {s: origins[s][rows] for s in symbols_of(expr)} | {symbol: x}
            return sides_at([Switch(expr, "kink")], Evaluator(given), x.shape)[..., 0]

        return at

    for expr in _scanned(symbol, switches):
        order = np.lexsort((values, starts))
        order = order[(low[starts] <= values)[order] & (values <= high[starts])[order]]
        starts, values = starts[order], values[order]
        rows, roots = _crossings(sign_of(expr), starts, values)
        offsets = np.hstack([np.tile(_OFFSETS, (len(rows), 1)), np.outer(roots, _OFFSETS[1:] / 2)])
        around = np.repeat(rows, offsets.shape[1]), (roots[:, None] + offsets).ravel()
        near_starts, near = np.append(near_starts, around[0]), np.append(near, around[1])
        starts, values = np.append(starts, around[0]), np.append(values, around[1])
    # Between two thresholds, however close, lies the middle of two neighbours.
    order = np.lexsort((near, near_starts))
    same = np.diff(near_starts[order]) == 0
    middles = near[order][:-1][same] + 0.43 * np.diff(near[order])[same]
    plain = np.argsort(np.abs(np.log(np.abs(values) + 1e-300)), kind="stable")
    starts = np.concatenate([near_starts, near_starts[order][:-1][same], starts[plain]])
    values = np.concatenate([near, middles, values[plain]])
    tried = {**chosen(origins, starts), symbol: np.round(values) if whole else values}
    usable = within_bounds(tried, _tied_to(symbol, switches)) & (
        np.abs(values) < 1e15 if whole else True
    )
    if not whole and getattr(symbol, "role", "") != "lag" and not atoms_of(symbol):
        usable &= (low[starts] < values) & (values < high[starts])
    return chosen(tried, usable), starts[usable]


def _scanned(symbol: sp.Symbol, switches: Sequence[Switch]) -> list[sp.Expr]:
    """The sums whose zeros are sought along a symbol: past a limit, the switches alone."""
    own = [switch.expr for switch in switches if symbol in switch.symbols]
    sums = [total for expr in own for total in _sums_in(expr) if symbol in symbols_of(total)]
    sums = list(dict.fromkeys(sums))
    return sums if len(sums) <= _MOST_SCANS // 4 else own[:_MOST_SCANS]


def _tied_to(symbol: sp.Symbol, switches: Sequence[Switch]) -> list[sp.Symbol]:
    """The symbol, and those whose bounds move with it."""
    held = set().union(*(switch.symbols for switch in switches))
    return [symbol, *(s for s in held if symbol in symbols_of(sp.Tuple(*probed_bounds(s))))]


@lru_cache(maxsize=50_000)
def _sums_in(expr: sp.Basic, outermost: bool = True) -> tuple[sp.Expr, ...]:
    """The expression after the sums within it, near whose zeros a narrow branch may lie."""
    args = () if isinstance(expr, (Numerical, Measure)) else expr.args
    inner = [total for arg in args for total in _sums_in(arg, False)]
    return tuple(dict.fromkeys([*inner[:8], *[expr] * (outermost or expr.is_Add)]))


def _crossings(
    sign: Callable[[Array, Array], Array], starts: Array, values: Array
) -> tuple[Array, Array]:
    """Each place where the sign changes between neighbours, to the last digit, with its origin."""
    signs = sign(starts, values)
    changes = np.flatnonzero((np.diff(signs) != 0) & (np.diff(starts) == 0))
    # A periodic switch changes everywhere; the changes nearest to 1 in size will do.
    nearest = np.argsort(np.abs(np.log(np.abs(values[changes]) + 1e-300)), kind="stable")
    changes = changes[nearest[: 6 * len(set(starts))]]
    rows, left, right = starts[changes], values[changes], values[changes + 1]
    each, before = np.arange(len(rows)), signs[changes][:, None]
    for _ in range(12 if len(rows) else 0):
        grid = np.linspace(left, right, 33, axis=-1)
        first = np.maximum(np.argmax(sign(rows[:, None], grid) != before, -1), 1)
        left, right = grid[each, first - 1], grid[each, first]
    roots = np.where(sign(rows, left) == 0, left, right)
    return rows, np.where(np.abs(roots) < 1e-20, 0.0, roots)
