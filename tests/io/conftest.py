import warnings

import pytest

from gascompile import read


@pytest.fixture
def reading(tmp_path):
    """Writes a file and reads it. The notes must be the warnings, no more and no fewer."""

    def written_and_read(content, *arguments, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = read(path, *arguments, **options)
        assert found.attrs["notes"] == tuple(str(warning.message) for warning in caught)
        return found

    return written_and_read
