"""Numbers as people write them: with either decimal mark, thousands marks, currencies and gaps."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

import numpy as np

from gascompile.errors import DataError

_MISSING = re.compile(
    r"|[.\-–—?:*_]+|n[./]?[adv]\.?|nan|nat|null|nil|none|missing|k\.?a\.?|<na>|\\n|"
    r"#[\w/]+[!?]?( n/a)?",
    re.I,
)
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|BRL|CNY|INR|zł|"
    r"kr\.?|Fr\.?)"
)
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?{_CURRENCY}? ?(?P<inner>[-+(])? ?"
    r"(?P<digits>\d+(?:[ ']\d{3})*(?:[.,]\d*)*|[.,]\d+)(?P<power>[eE][-+]?\d{1,4})?"
    rf" ?(?P<unit>[kKMB%]|{_CURRENCY})?(?P<last>[-)])?",
    re.A,
)
_PLAIN_FORMS = str.maketrans(
    {
        "−": "-",
        "–": "-",
        "\xa0": " ",
        "\u202f": " ",
        "\u2009": " ",
        "’": "'",
        "\u200b": "",
        "\u200e": "",
    }
)
_UNITS = {"k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9}
_GRAMMAR = {
    point: re.compile(rf"(\d*|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})(\{point}\d*)?")
    for point, group in (".,", ",.")
}
_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "-inf": -np.inf, "infinity": np.inf}


def bare(cell: str) -> str:
    """Without padding, odd spaces, or the wrapping by which a spreadsheet keeps a cell as text."""
    cell = cell.translate(_PLAIN_FORMS).strip()
    return cell.removeprefix("=").strip("\"'“”").strip() if cell[:1] in "=\"'“" else cell


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(bare(cell)) is not None


def _digits(cell: str) -> str | None:
    found = _NUMBER.fullmatch(bare(cell)) if len(cell) < 400 else None
    return None if found is None else re.sub("[ ']", "", found["digits"])


def looks_like_number(cell: str) -> bool:
    digits = _digits(cell)
    if digits is None:
        return bare(cell).lower() in _WORDS
    return any(grammar.fullmatch(digits) for grammar in _GRAMMAR.values())


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell can only be read with."""
    marks = set()
    for digits in filter(None, map(_digits, cells)):
        fitting = [point for point, grammar in _GRAMMAR.items() if grammar.fullmatch(digits)]
        marks |= set(fitting) if len(fitting) == 1 else set()
    return marks


def _value(cell: str, point: str) -> float | None:
    cell = bare(cell)
    if (found := _NUMBER.fullmatch(cell) if len(cell) < 400 else None) is None:
        return np.nan if _MISSING.fullmatch(cell) else _WORDS.get(cell.lower())
    digits, marks = (
        re.sub("[ ']", "", found["digits"]),
        [found[k] for k in ("open", "sign", "inner", "last")],
    )
    signs = "".join(filter(None, marks))
    if not _GRAMMAR[point].fullmatch(digits) or signs not in ("", "+", "-", "()"):
        return None
    digits = digits.replace("," if point == "." else ".", "").replace(",", ".")
    value = float(digits + (found["power"] or "")) * _UNITS.get(found["unit"], 1.0)
    return -value if signs in ("-", "()") else value


def parse_numbers(cells: np.ndarray, point: str, where: Callable[[int], str]) -> np.ndarray:
    """NaN for a missing value. `where` names a cell's place, for a message."""
    values = np.empty(len(cells))
    for start in range(0, len(cells), 1024):
        part = cells[start : start + 1024]
        try:
            if point != "." or "_" in "".join(part):  # float() reads 1_0 as ten
                raise ValueError
            values[start : start + len(part)] = part.astype(np.float64)
        except ValueError:
            for i, cell in enumerate(part, start):
                if (value := _value(cell, point)) is None:
                    raise DataError(
                        f"{where(i)} holds {cell[:40]!r}, which is no number with the decimal "
                        f"mark '{point}'. Correct it, or leave it empty if it is missing."
                    ) from None
                values[i] = value
    return values


def decimal_mark(
    cells: np.ndarray, sample: np.ndarray, others: Iterable[str], separator: str, column: str
) -> str:
    """A column's decimal mark: from its own cells, else from the other columns, else by custom."""
    marks = decimal_marks(sample)
    if not marks:
        marked = [cell for cell in cells if "." in cell or "," in cell]
        marks = decimal_marks(marked)
        doubtful = [cell for cell in marked if looks_like_number(cell)]
        if not marks and doubtful and len(marks := decimal_marks(others)) != 1:
            # 1.234 has a decimal point, unless the file is European or 987 stands beside it.
            plain = [cell for cell in sample if re.fullmatch(r"-?\d{3}", bare(cell))]
            if "," in doubtful[0] or separator == ";" or (plain and separator != ","):
                raise DataError(
                    f"in the column {column}, the mark in {doubtful[0].strip()!r} may set off "
                    "decimals or thousands. Name the decimal mark with --decimal (decimal=)."
                )
    return "," if marks == {","} else "."
