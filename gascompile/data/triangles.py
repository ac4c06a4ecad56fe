"""Columns such as IBM_IBM, KO_IBM and KO_KO, which hold a triangle of a symmetric matrix."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

from gascompile.errors import DataError


def named_triangle(names: Sequence[str]) -> tuple[list[str], list[str]]:
    """The labels of the matrix, and a column for each of its distinct entries. Both are empty
    unless the names show a diagonal of two or more."""
    known = set(names)
    for mark in "_,:-. /":
        halves = [name[: len(name) // 2] for name in names]
        labels = [a for a, name in zip(halves, names, strict=True) if a and name == a + mark + a]
        if len(labels) < 2:
            continue
        columns = []
        for a, b in combinations_with_replacement(labels, 2):
            if not (found := [name for name in (b + mark + a, a + mark + b) if name in known]):
                raise DataError(
                    f"The columns hold part of a matrix, but not its entry {b}{mark}{a}. Add it, "
                    f"or leave out the other entries of {b}."
                )
            columns.append(found[0])
        return labels, columns
    return [], []
