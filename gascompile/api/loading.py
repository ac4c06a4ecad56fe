"""A saved result of any format version."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from gascompile.errors import DataError
from gascompile.io.saved import read_record

if TYPE_CHECKING:
    from gascompile.results.result import Result
    from gascompile.shaped.results.result import ArrayResult


def load(path: str | os.PathLike[str]) -> Result | ArrayResult:
    """The result that `save` wrote to `path`, in this release or an earlier one.

    It needs no declaration or data file, and runs no code from the file.

    Returns
    -------
    Result or ArrayResult

    Raises
    ------
    DataError
        If the file is absent, damaged, edited or from a newer release.
    """
    record = read_record(path)
    try:
        return _result(record)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        detail = str(error) if isinstance(error, ValueError) else f"{error!r}."
        raise DataError(
            f"{path} does not hold a whole result: {detail} Fit and save again."
        ) from None


def _result(record: dict[str, Any]) -> Result | ArrayResult:
    if "arrays" not in record["model"]:
        from gascompile.results.result import Result
        from gascompile.results.saving import read_fit

        return Result(*read_fit(record))
    from gascompile.shaped.results.result import ArrayResult
    from gascompile.shaped.results.saving import read_array_fit

    return ArrayResult(*read_array_fit(record))
