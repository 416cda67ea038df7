import numpy as np
import pytest

from sf_gaussian_tomo.readers import Layout, ReadOptions, open_samples


@pytest.fixture(scope="session")
def read():
    """Read a whole file, giving its values and its notes as one string."""

    def read(path, detector="heterodyne", modes=2, **options):
        file = open_samples(path, Layout(detector, modes), ReadOptions(**options))
        chunks = list(file.chunks())
        assert all(chunk.dtype == np.float64 and chunk.shape[1] == file.width for chunk in chunks)
        return np.vstack(chunks), "\n".join(file.notes)

    return read


@pytest.fixture(scope="session")
def read_csv(read, tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "a.csv"

    def read_csv(content, *layout, **options):
        data = content.encode() if isinstance(content, str) else content
        path.write_bytes(data)
        try:
            return read(path, *layout, **options)
        finally:
            assert path.read_bytes() == data

    return read_csv
