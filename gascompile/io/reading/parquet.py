"""A Parquet file as a grid, so that its rows meet the same checks as those of any other file."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gascompile.errors import DataError
from gascompile.io.reading.grid import STORED_NUMBER, Grid, require_few_bytes, require_few_cells


def parquet_grid(data: bytes) -> Grid:
    try:
        import pyarrow.parquet  # noqa: F401
    except ImportError:
        raise DataError(
            "it is a Parquet file, and reading one needs pyarrow. Install it with: "
            "pip install pyarrow."
        ) from None
    try:
        return _grid(_frame(data))
    except (DataError, MemoryError):
        raise
    except Exception:  # damaged notes from pandas raise all kinds, beside pyarrow's own
        raise DataError("it is a damaged or incomplete Parquet file. Write it again.") from None


def _frame(data: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    meta = file.metadata
    groups = [meta.row_group(i) for i in range(meta.num_row_groups)]
    rows = max(meta.num_rows, sum(group.num_rows for group in groups))
    require_few_cells(rows * meta.num_columns)
    chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
    require_few_bytes(stored := sum(chunk.total_uncompressed_size for chunk in chunks))
    # Lists and blobs are no series, and text stays a dictionary, as they can unpack to any size.
    kinds = {field.name: field.type for field in file.schema_arrow}
    names = [
        name
        for name, kind in kinds.items()
        if not pa.types.is_nested(getattr(kind, "storage_type", kind))
        and not pa.types.is_fixed_size_binary(getattr(kind, "storage_type", kind))
    ]
    # Text stored as differences cannot be read as a dictionary, so it is measured bit by bit.
    deltas = {c.path_in_schema for c in chunks if any("BYTE_ARRAY" in e for e in c.encodings)}
    if measured := [name for name in names if name in deltas]:
        for batch in file.iter_batches(256, columns=measured, use_threads=False):
            require_few_bytes(stored := stored + batch.nbytes)
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=sorted(set(names) - deltas))
    # One thread, because Arrow's pool can abort a process that ends soon after.
    frame = file.read(names, use_threads=False).to_pandas(date_as_object=False, use_threads=False)
    if isinstance(frame.columns, pd.MultiIndex):
        first = frame.columns.get_level_values(0)
        joined = [" ".join(map(str, name)).strip() for name in frame.columns]
        frame.columns = first if first.is_unique else joined
    index = frame.index
    if index.names == [None] and pd.api.types.is_integer_dtype(index) and index.min() < 1000:
        return frame  # what is left of the row numbers
    levels = index.to_frame(index=False).set_axis([name or "" for name in index.names], axis=1)
    levels = levels.loc[:, [name not in frame.columns for name in levels.columns]]
    return pd.concat([levels, frame.reset_index(drop=True)], axis=1)


def _grid(frame: pd.DataFrame) -> Grid:
    import pyarrow as pa

    cells = np.empty((len(frame) + 1, frame.shape[1]), dtype=object)
    flags, zones = np.zeros(frame.shape[1], dtype=np.uint8), {}
    for j, (name, column) in enumerate(frame.items()):
        if isinstance(column.dtype, pd.ArrowDtype):
            column = pa.array(column).to_pandas(date_as_object=False)
        if column.dtype.kind == "m":
            column = column.dt.total_seconds()
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            zones[j], column = column.dt.tz, column.dt.tz_convert(None)
        flags[j] = STORED_NUMBER * pd.api.types.is_numeric_dtype(column)
        cells[0, j], cells[1:, j] = str(name).removesuffix(" 00:00:00"), _texts(column)
    flags = np.broadcast_to(flags, cells.shape)
    return Grid(cells, unit="row", lines=np.arange(len(cells)), header=0, flags=flags, zones=zones)


def _texts(column: Any) -> np.ndarray:
    """Each distinct value is written once."""
    codes, values = pd.factorize(column)
    if values.dtype.kind == "M":
        stamps = values.to_numpy()
        daily = (stamps == stamps.astype("datetime64[D]")).all()
        texts = np.datetime_as_string(stamps, "D" if daily else "us").tolist()
    else:
        texts = [
            value.decode(errors="replace") if isinstance(value, bytes) else str(value)
            for value in values.tolist()
        ]
        texts = [text.removesuffix(".0") for text in texts] if values.dtype.kind == "f" else texts
    # A row of nulls is a missing observation, where an empty row would be passed over.
    return np.array([*texts, "NA" if values.dtype.kind in "fiub" else ""], dtype=object)[codes]
