"""A table of labels without any number, such as the fixtures of next week."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gascompile.errors import DataError
from gascompile.io.reading.grid import Grid, sampled
from gascompile.io.reading.names import listed, plain
from gascompile.io.reading.numbers import looks_like_number


def with_a_number(grid: Grid, wanted: Sequence[str]) -> Grid:
    """Such a table with one more column, since the rows of data are found by their numbers. Its
    header is the first row with all the `wanted` names. Any other grid stays as it is."""
    names, cells = set(map(plain, wanted)), grid.cells
    headers = (i for i, row in enumerate(cells[:100]) if names <= set(map(plain, row)))
    if (header := next(headers, None)) is None and cells.shape[1] > 1 and len(cells) > 1:
        if not any(map(looks_like_number, cells[sampled(np.arange(len(cells)))].ravel())):
            raise DataError(
                f"it has no numbers, and no header with {listed(wanted)}. Check the names of its "
                "columns."
            )
    if header is None or not names:
        return grid
    body = header + 1 + np.flatnonzero((cells[header + 1 :] != "").any(axis=1))
    if not len(body) or any(map(looks_like_number, cells[sampled(body)].ravel())):
        return grid
    rows = np.append(header, body)
    filler = np.array([["(no numbers)"], *[["0.5"]] * len(body)], dtype=object)
    return replace(
        grid,
        cells=np.hstack([cells[rows], filler]),
        lines=rows + 1 if grid.lines is None else grid.lines[rows],
        header=0,
        flags=None if grid.flags is None else np.pad(grid.flags[rows], ((0, 0), (0, 1))),
    )
