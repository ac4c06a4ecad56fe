"""The saved format: versioned JSON with a checksum. Reading one runs no code."""

from __future__ import annotations

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from gascompile.errors import DataError
from gascompile.io.writing import write_atomically

FORMAT = "gascompile-result"
VERSION = 3
MAX_BYTES = 1024**3
MAX_DEPTH = 300


def _checksum(record: dict[str, Any]) -> str:
    content = {key: value for key, value in record.items() if key != "checksum"}
    return hashlib.sha256(
        json.dumps(content, sort_keys=True, separators=(",", ":")).encode()
    ).hexdigest()


def write_record(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """In the oldest version that can hold the model, so that older releases open what they can."""
    model = content.get("model")
    keys = model if isinstance(model, dict) else {}
    version = 3 if "extensions" in keys else 2 if "arrays" in keys else 1
    record = {"format": FORMAT, "version": version, **content}
    record["checksum"] = _checksum(record)
    fields = [
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in record.items()
    ]
    text = "{\n" + ",\n".join(fields) + "\n}\n"
    if len(text) > MAX_BYTES or _depth(text.encode()) > MAX_DEPTH:
        raise DataError(
            f"This result is past the limits of a saved file (1 GB, {MAX_DEPTH} levels). "
            "Pickle it instead."
        )
    write_atomically(path, text)


def read_record(path: str | os.PathLike[str]) -> dict[str, Any]:
    file = Path(os.path.expanduser(path))
    try:
        with file.open("rb") as stream:
            data = b"" if (too_large := file.stat().st_size > MAX_BYTES) else stream.read(MAX_BYTES)
    except OSError as error:
        raise DataError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    if too_large:
        raise DataError(
            f"{path} is larger than 1 GB, the limit for a saved result. Check the path."
        )
    if _depth(data) > MAX_DEPTH:
        raise DataError(
            f"{path} is nested more than {MAX_DEPTH} levels deep, as no saved result is."
        )
    try:
        record = json.loads(data)
    except (ValueError, RecursionError):
        raise DataError(
            f"{path} is truncated, or is no saved result. Fit and save again."
        ) from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise DataError(f"{path} is no saved result. Make one with fit --save, or result.save().")
    version = record.get("version")
    if isinstance(version, int) and version > VERSION:
        raise DataError(
            f"{path} has format version {version}, from a newer gascompile; this one reads up to "
            f"version {VERSION}. Upgrade gascompile."
        )
    if version not in range(1, VERSION + 1) or record.get("checksum") != _checksum(record):
        raise DataError(
            f"{path} was edited or damaged after it was saved. Restore it, or fit and save again."
        )
    return record


def _depth(data: bytes) -> int:
    brackets = re.sub(rb'"(?:[^"\\]|\\.)*+"?', b"", data).translate(
        None, bytes(set(range(256)) - set(b"[]{}"))
    )
    codes = np.frombuffer(brackets[:10_000_000], dtype=np.uint8)
    return int(np.cumsum(np.where(np.isin(codes, list(b"[{")), 1, -1)).max(initial=0))


def plain_numbers(values: Any) -> Any:
    """Nested lists of floats, with None for what is not finite."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]
