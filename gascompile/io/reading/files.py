"""A file as a grid: its format is told by its content, and an archive is unpacked first."""

from __future__ import annotations

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from gascompile.errors import DataError
from gascompile.io.reading.decoding import decoded
from gascompile.io.reading.delimited import text_grid
from gascompile.io.reading.grid import Grid, require_few_bytes
from gascompile.io.reading.names import listed
from gascompile.io.reading.parquet import parquet_grid
from gascompile.io.reading.workbook import workbook_grid

_CHUNK = 2**22
_MOST_LAYERS = 3
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    rb"%PDF": "a PDF file",
    rb"BZh\d1AY": "a bzip2 archive",
    rb"\xfd7zXZ": "an xz archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"(?s).{257}ustar[\0 ][0 ][0\0]": "a tar archive",
    rb"ARROW1\0": "a Feather file",
    rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file",
}


def read_grid(path: Path, sheet: str | None, wanted: Sequence[str]) -> Grid:
    """`sheet` picks a sheet, or a file in a zip. `wanted` are names that the file should hold."""
    data = _contents(path)
    try:
        for _ in range(_MOST_LAYERS):
            for mark, kind in _OTHER_FORMATS.items():
                if re.match(mark, data):
                    raise DataError(f"it is {kind}. Save the table as CSV, xlsx or Parquet.")
            if data.startswith(b"\x1f\x8b"):
                data = _gunzipped(data)
            elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                archive = _archive(data)
                if "[Content_Types].xml" in archive.namelist():
                    require_few_bytes(sum(part.file_size for part in archive.infolist()))
                    return workbook_grid(data, sheet)
                data, sheet = _member(archive, sheet)
            elif data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:1000]):
                return parquet_grid(data)
            else:
                break
        else:
            raise DataError("it holds archives within archives. Unpack it first.")
    except DataError:
        raise
    except (OSError, EOFError, ValueError, NotImplementedError, zlib.error, zipfile.BadZipFile):
        raise DataError(
            "it is a damaged or incomplete archive or workbook. Fetch it or save it again."
        ) from None
    return text_grid(decoded(data, wanted))


def _contents(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            require_few_bytes(size := path.stat().st_size, "holds")
            chunks = [stream.read(size)]
            while chunk := stream.read(_CHUNK):  # a pipe has no size
                require_few_bytes(size := size + len(chunk), "holds")
                chunks.append(chunk)
        return b"".join(chunks)
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(
            f"it cannot be read ({getattr(error, 'strerror', error)}). Check the path."
        ) from None


def _gunzipped(data: bytes) -> bytes:
    """gzip does not state its size reliably, so it is measured first, with nothing kept."""
    size = 0
    with gzip.open(io.BytesIO(data)) as stream:
        while chunk := stream.read(_CHUNK):
            require_few_bytes(size := size + len(chunk))
    with gzip.open(io.BytesIO(data)) as stream:
        return stream.read()


def _archive(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    for part in archive.infolist():
        if part.flag_bits & 1:
            raise DataError("it is a zip with a password. Unzip it first.")
        # zipfile unpacks the other methods with no bound on the size.
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise DataError("it is a zip packed by another method than deflate. Unzip it first.")
    return archive


def _member(archive: zipfile.ZipFile, sheet: str | None) -> tuple[bytes, str | None]:
    """The only file or the chosen one, and `sheet` if that is still to be used."""
    parts = [
        part
        for part in archive.infolist()
        if not part.filename.endswith("/")
        and not re.search(r"(^|/)(__MACOSX/|\.[^/]*$|Thumbs\.db$)", part.filename)
    ]
    chosen = [part for part in parts if sheet in (part.filename, PurePosixPath(part.filename).name)]
    if not parts:
        raise DataError("it is an empty zip: there are no observations.")
    if len(chosen or parts) > 1:
        raise DataError(
            f"it is a zip of several files: {listed([part.filename for part in parts])}. "
            "Choose one with --sheet (sheet=)."
        )
    (part,) = chosen or parts
    require_few_bytes(part.file_size)
    with archive.open(part) as stream:  # which ends at the stated size
        return b"".join(iter(lambda: stream.read(_CHUNK), b"")), None if chosen else sheet
