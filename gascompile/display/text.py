"""Tables as plain text and as HTML. What comes from a file is shown, never interpreted."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gascompile.display.escaping import printable


def cell_text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        if math.isnan(value := float(value)):
            return "-"
        return f"{value:.2f}" if 1e3 <= abs(value) < 1e9 and value % 1 else f"{value:.5g}"
    return printable(str(value)).removesuffix(" 00:00:00").replace("\n", " ")


def _rows(frame: pd.DataFrame) -> list[list[str]]:
    header = [cell_text(frame.index.name or ""), *map(cell_text, frame.columns)]
    return [header, *([*map(cell_text, row)] for row in frame.itertuples(name=None))]


def frame_text(frame: pd.DataFrame) -> str:
    rows = _rows(frame)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    left = [True, *(isinstance(kind, pd.StringDtype) for kind in frame.dtypes)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if is_text else cell.rjust(width)
            for cell, width, is_text in zip(row, widths, left, strict=True)
        ).rstrip()
        for row in rows
    )


def frame_html(frame: pd.DataFrame) -> str:
    header, *rows = ([html.escape(cell) for cell in row] for row in _rows(frame))
    body = "".join(
        f"<tr><th>{row[0]}</th><td>{'</td><td>'.join(row[1:])}</td></tr>" for row in rows
    )
    head = f"<tr><th>{'</th><th>'.join(header)}</th></tr>"
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def note_lines(notes: Iterable[str]) -> list[str]:
    return [
        textwrap.fill(
            f"Note: {printable(note)}", 96, subsequent_indent="  ", break_on_hyphens=False
        )
        for note in notes
    ]


@dataclass(frozen=True, repr=False)
class Summary:
    """A fit in brief, which prints as text and renders in a notebook. Made by `Result.summary`.

    Attributes
    ----------
    title : str
    overview : dict of str
        The number of observations, the log-likelihood and so on, as text.
    estimates : DataFrame
        A row for each parameter: `estimate`, `std err`, `t`, `p`, `2.5%` and `97.5%`, all robust.
    notes : list of str
    tables : tuple of DataFrame
        What is printed in place of `estimates`, where arrays would make that too long.
    """

    title: str
    overview: dict[str, str]
    estimates: pd.DataFrame
    notes: list[str]
    tables: tuple[pd.DataFrame, ...] = ()

    def __repr__(self) -> str:
        width = max(map(len, self.overview))
        lines = [
            self.title,
            *(f"{name:<{width}}  {value}" for name, value in self.overview.items()),
        ]
        for table in self.tables or (self.estimates,):
            lines += ["", frame_text(table)]
        lines.append("Standard errors are robust.")
        notes = note_lines(self.notes)
        return printable("\n".join([*lines, *([""] * bool(notes)), *notes]))

    def _repr_html_(self) -> str:
        overview = "<br>".join(
            html.escape(f"{name}: {value}") for name, value in self.overview.items()
        )
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        heading = f"<p><b>{html.escape(self.title)}</b><br>{overview}</p>"
        tables = "".join(map(frame_html, self.tables or (self.estimates,)))
        return f"{heading}{tables}<ul>{notes}</ul>"
