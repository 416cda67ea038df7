import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers.arrays import load_npz
from sf_gaussian_tomo.readers.text import read_text


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"]
)
def test_text_is_decoded_and_newlines_are_normalised(tmp_path, encoding):
    (tmp_path / "a").write_bytes("# 5 µW\r\na = 1\rb = 2\n".encode(encoding))
    assert read_text(tmp_path / "a", max_bytes=200) == "# 5 µW\na = 1\nb = 2\n"


def test_a_declared_encoding_is_used(tmp_path):
    (tmp_path / "a").write_bytes("фаза".encode("cp1251"))
    assert read_text(tmp_path / "a", max_bytes=9, encoding="cp1251") == "фаза"
    for encoding in ("utf-8", "no-such", "hex"):
        with pytest.raises(InputError, match=encoding):
            read_text(tmp_path / "a", max_bytes=9, encoding=encoding)


@pytest.mark.parametrize(
    ("name", "message"), [("gone", "no such file"), (".", "folder"), ("junk", "not a text file"), ("big", "too large")]
)
def test_unusable_text_files_are_refused(tmp_path, name, message):
    (tmp_path / "junk").write_bytes(bytes(range(50)))
    (tmp_path / "big").write_text("a" * 101)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name, max_bytes=100)


def archive_of(**arrays):
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file


def test_npz_round_trip(tmp_path):
    arrays = {"S": np.arange(6.0).reshape(2, 3).T, "U": np.array([1j, 2]), "n": np.array(3), "none": np.zeros((0, 2))}
    np.savez(tmp_path / "a.npz", **arrays)
    for source in (tmp_path / "a.npz", archive_of(**arrays)):
        np.testing.assert_equal(load_npz(source, max_bytes=100), arrays)


def test_npz_limits_and_pickles():
    with pytest.raises(InputError, match="too large"):
        load_npz(archive_of(a=np.zeros(100), b=np.zeros(100)), max_bytes=1000)
    with pytest.raises(InputError, match="pickled"):
        load_npz(archive_of(a=np.array([{}])), max_bytes=1000)
    with pytest.raises(InputError, match="damaged"):
        load_npz(io.BytesIO(archive_of(a=np.ones(9)).getvalue()[:-30]), max_bytes=1000)


def test_npz_header_that_claims_more_than_it_holds():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive, archive.open("a.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with pytest.raises(InputError, match="claims shape"):
        load_npz(file, max_bytes=10**15)


def test_importing_loads_no_format_library():
    heavy = "{'pandas', 'h5py', 'scipy.io', 'nptdms', 'strawberryfields'}"
    code = f"import sys, sf_gaussian_tomo.readers; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
