"""The step that maximises g's - s'Bs / 2 subject to A s >= least.

It is s = B^-1 (g + A'm), where the multipliers m >= 0 solve the dual problem. That is a
non-negative least-squares problem, solved by the active-set method of Lawson and Hanson (1974).
"""

from __future__ import annotations

import numpy as np

from gascompile.optimise.coordinates import reach
from gascompile.optimise.curvature import penalty, solve_model
from gascompile.optimise.linear import add_multiple, cholesky, copy, dot, solve
from gascompile.optimise.state import Search


def _share(search: Search, r: int) -> float:
    """Of its room, what a step may use. A function may be undefined at a limit, or flat in some
    direction there, so the search closes in only on a limit that keeps binding."""
    approaches = search.limits.approaches[r]
    return (
        0.6
        if approaches < 1.0
        else 0.8
        if approaches < 2.0
        else 0.99
        if approaches < 3.0
        else 0.999
    )


def set_limits(search: Search) -> None:
    limits, n = search.limits, search.vectors.point.size
    for j in range(n):
        limits.least[j] = -reach(search, j, -1.0, _share(search, j))
        limits.least[n + j] = -reach(search, j, 1.0, _share(search, n + j))
    for r in range(2 * n, len(search.normals)):
        share = _share(search, r)
        if limits.slack[r] < 0.0:  # a broken constraint asks for a step to a little inside it
            share = 1.1
        elif limits.approaches[r] > 3.0 and 0.0 < limits.multipliers[r] * limits.slack[r] < 1e-10:
            share = 0.0  # any closer, rounding would decide whether it holds
        limits.least[r] = limits.correction[r] - share * limits.slack[r]


def _most_broken(search: Search) -> int:
    """Of the limits that do not bind, the one that the step meets first; -1 if it meets none."""
    limits, first, earliest = search.limits, -1, 1.0
    for r in range(len(search.normals)):
        if limits.multipliers[r] == 0.0 and not limits.waived[r]:
            along, least = dot(search.normals[r], search.vectors.step), limits.least[r]
            share = 1.0 if not along < least else least / along if least < 0.0 else 0.0
            if share < earliest:
                first, earliest = r, share
    return first


def _meet_limits(search: Search, members: np.ndarray, moves: np.ndarray, count: int) -> int:
    """Change the members' multipliers, and the step with them, until it meets their limits exactly.
    Drop any member whose multiplier reaches 0 on the way. Returns how many are left."""
    multipliers, step = search.limits.multipliers, search.vectors.step
    gram, changes = np.empty((count, count)), np.empty(count)
    while count:
        for a in range(count):
            normal = search.normals[members[a]]
            changes[a] = search.limits.least[members[a]] - dot(normal, step)
            for b in range(a + 1):
                gram[a, b] = dot(normal, moves[b])
        cholesky(gram, count, 1e-14)
        solve(gram, changes[:count])
        dropped, share = -1, 1.0
        for a in range(count):
            if multipliers[members[a]] + share * changes[a] < 0.0:
                dropped, share = a, -multipliers[members[a]] / changes[a]
        for a in range(count):
            multipliers[members[a]] += share * changes[a]
            add_multiple(step, share * changes[a], moves[a])
        if dropped < 0:
            break
        count -= 1
        multipliers[members[dropped]], members[dropped] = 0.0, members[count]
        copy(moves[dropped], moves[count])
    return count


def best_step(search: Search, holding: bool, climbing: bool) -> None:
    """Set the step, the multipliers and the pull. `holding` is as it was for the factor. Unless
    `climbing`, g is taken as 0, which gives the shortest step that meets the limits."""
    vectors, limits, n = search.vectors, search.limits, search.vectors.point.size
    members, count = np.empty(n + 1, dtype=np.int64), 0  # the active set
    moves = np.empty((n + 1, n))  # B^-1 times each member's normal
    vectors.step[:] = 0.0
    add_multiple(vectors.step, 1.0 if climbing else 0.0, vectors.gradient)
    for r in range(len(search.normals) if holding else 0):
        if limits.approaches[r]:
            add_multiple(vectors.step, penalty(search, r) * limits.least[r], search.normals[r])
    solve_model(search, vectors.step)
    limits.multipliers[:] = 0.0
    for _ in range(4 * n + 8):
        r = _most_broken(search)
        if r < 0 or count > n:
            break
        members[count] = r
        copy(moves[count], search.normals[r])
        solve_model(search, moves[count])
        count = _meet_limits(search, members, moves, count + 1)
        if not limits.multipliers[r]:  # it was broken by rounding alone
            break
    count = _meet_limits(search, members, moves, count)  # again, to mend the rounding
    copy(vectors.pull, vectors.gradient)
    for a in range(count):
        add_multiple(vectors.pull, limits.multipliers[members[a]], search.normals[members[a]])
    for j in range(n):  # rounding must not carry a parameter past its bound
        vectors.step[j] = min(max(vectors.step[j], limits.least[j]), -limits.least[n + j])
