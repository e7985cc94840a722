import gzip
import struct
import zipfile
from io import BytesIO

import h5py
import numpy as np
import pytest
from numpy.lib import format as npy
from scipy import io, sparse

from rkalib._files.readers import read_matrix, read_vector
from rkalib._files.variables import AmbiguousVariable

A = np.array([[1.5, 0, 3], [0, 5, 6]])
HUGE = 2 * 10**9


def save_73(path, variables):
    """Write MATLAB's v7.3 layout: a header, then HDF5 with the axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if sparse.issparse(value):
                value, node = value.tocsc(), file.create_group(name)
                node["data"] = value.data
                node["ir"], node["jc"] = value.indices.astype("u8"), value.indptr.astype("u8")
                node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            elif isinstance(value, str):
                node = file.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2")
            else:
                node = file.create_dataset(name, data=np.atleast_2d(value).T)
            node.attrs["MATLAB_class"] = np.bytes_("char" if isinstance(value, str) else "double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "v5.mat": io.savemat,
    "v7.MAT": lambda path, variables: io.savemat(path, variables, do_compression=True),
    "v73.mat": save_73,
    "arrays.npz": lambda path, variables: np.savez(path, **variables),
}


def refusal(path, *variable, read=read_matrix):
    with pytest.raises(ValueError, match=path.name) as caught:
        read(path, *variable)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("name", WRITERS)
def test_variables_are_chosen_by_shape_or_by_name(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, {"A": A, "y": np.array([7, 8], "u1"), "n": 3, "note": "text"})
    assert read_matrix(path).tolist() == A.tolist()
    assert read_vector(path).tolist() == [7, 8]
    assert read_vector(path).dtype == float
    assert "'A' (2 x 3)" in refusal(path, "B")
    assert "no numeric variable 'note'" in refusal(path, "note")
    assert "2 x 3" in refusal(path, "A", read=read_vector)

    WRITERS[name](path, {"A": A, "B": 1j * A, "C": np.where(A == 6, np.nan, A)})
    assert "'A' (2 x 3), 'B' (2 x 3)" in refusal(path)
    with pytest.raises(AmbiguousVariable):
        read_matrix(path)
    assert read_matrix(path, "A").tolist() == A.tolist()
    assert "complex" in refusal(path, "B")
    assert "Row 2, column 3" in refusal(path, "C")


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, {"A": A})
    whole = path.read_bytes()
    for end in (30, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:end])
        assert "truncated" in refusal(path)


@pytest.mark.parametrize("name", ["v5.mat", "v7.MAT", "v73.mat"])
def test_sparse_matlab(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, {"A": sparse.csc_array(A)})
    assert isinstance(read_matrix(path), sparse.csr_array)
    assert read_matrix(path).toarray().tolist() == A.tolist()

    broken = sparse.csc_array(A)
    broken.indices[-1] = 10**8
    WRITERS[name](path, {"A": broken})
    assert "out of range" in refusal(path)

    WRITERS[name](path, {"A": sparse.csc_array(([1.0], [0], [0, 1, 1]), shape=(HUGE, 2))})
    assert "GiB" in refusal(path)


def test_a_damaged_type_tag_is_refused(tmp_path):
    path = tmp_path / "A.mat"
    io.savemat(path, {"A": A})
    path.write_bytes(path.read_bytes().replace(struct.pack("2i", 9, 48), struct.pack("2i", 0, 48)))
    assert "bad tag" in refusal(path)


def test_a_file_from_octave(reference):
    path = reference / "airtools" / "fan_n9.mat"
    matrix, x, b = read_matrix(path), read_vector(path, "x"), read_vector(path, "b")
    np.testing.assert_allclose(matrix @ x, b, atol=1e-12)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_npz(tmp_path, form):
    sparse.save_npz(tmp_path / "A.npz", sparse.csr_array(A).asformat(form))
    assert read_matrix(tmp_path / "A.npz").toarray().tolist() == A.tolist()


def test_duplicates_of_small_integers_do_not_wrap(tmp_path):
    entries = sparse.coo_array((np.array([200, 200], "u1"), ([0, 0], [1, 1])), shape=(1, 2))
    sparse.save_npz(tmp_path / "A.npz", entries)
    assert read_matrix(tmp_path / "A.npz").toarray().tolist() == [[0, 400]]
    assert read_vector(tmp_path / "A.npz").tolist() == [0, 400]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"indices": [0, 2]}, "out of range"),
        ({"indices": [0, -1]}, "out of range"),
        ({"indices": [0, 0.5]}, "out of range"),
        ({"indptr": [0, 9, 2]}, "out of range"),
        ({"indptr": [0, 1, 1]}, "out of range"),
        ({"data": [1, np.inf]}, "Row 2, column 2"),
        ({"shape": [2, 10**12]}, "GiB"),
    ],
)
def test_damaged_sparse_npz(tmp_path, change, words):
    parts = {"format": "csr", "shape": [2, 2], "data": [1, 2], "indices": [0, 1]}
    np.savez(tmp_path / "A.npz", **parts | {"indptr": [0, 1, 2]} | change)
    assert words in refusal(tmp_path / "A.npz")


def test_npy(tmp_path):
    path = tmp_path / "A.npy"
    np.save(path, np.asfortranarray(A, ">f4"))
    assert read_matrix(str(path)).tolist() == A.tolist()
    assert "Leave out 'A'" in refusal(path, "A")
    path.write_bytes(path.read_bytes() * 2)
    assert "More data" in refusal(path)
    for value, words in [(A[0], "two dim"), (A[None], "1 x 2 x 3"), (A[:0], "empty")]:
        np.save(path, value)
        assert words in refusal(path)


def test_nothing_is_unpickled(tmp_path):
    class Tell:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    np.save(tmp_path / "A.npy", np.array([[Tell()]]))
    np.savez(tmp_path / "A.npz", format=np.array(Tell()), shape=[1, 1], data=[1], indptr=[0, 1])
    assert "object" in refusal(tmp_path / "A.npy")
    refusal(tmp_path / "A.npz")
    assert not (tmp_path / "unpickled").exists()


def test_a_huge_dense_shape_is_refused(tmp_path):
    header = BytesIO()
    npy.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (HUGE, 9)})
    (tmp_path / "A.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "A.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    io.savemat(tmp_path / "v5.mat", {"A": A})
    content = (tmp_path / "v5.mat").read_bytes()
    (tmp_path / "v5.mat").write_bytes(
        content.replace(struct.pack("2i", 2, 3), struct.pack("2i", HUGE, 9))
    )
    save_73(tmp_path / "v73.mat", {})
    with h5py.File(tmp_path / "v73.mat", "a") as file:
        file.create_dataset("A", (9, HUGE), float, chunks=(1, 8))
    for name in ["A.npy", "A.npz", "v5.mat", "v73.mat"]:
        assert "2000000000 x 9 would need" in refusal(tmp_path / name)


def test_unpacking_stops_at_the_memory_limit(tmp_path, monkeypatch):
    monkeypatch.setenv("RKALIB_MEMORY_GIB", "0.001")
    (tmp_path / "A.csv.gz").write_bytes(gzip.compress(b"0," * 10**6))
    assert "Unpacking" in refusal(tmp_path / "A.csv.gz")


@pytest.mark.parametrize("name", ["A.npz", "A.mtx", "A.mat"])
def test_a_large_sparse_matrix_stays_sparse(tmp_path, name):
    large = sparse.coo_array(([2.5], ([999_999], [7])), shape=(10**6, 10**6))
    write = {"A.npz": sparse.save_npz, "A.mtx": io.mmwrite}.get(name)
    write(tmp_path / name, large) if write else io.savemat(tmp_path / name, {"A": large})
    found = read_matrix(tmp_path / name)
    assert (found.shape, found.nnz, found[999_999, 7]) == ((10**6, 10**6), 1, 2.5)


def test_other_kinds_of_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "A.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    assert "CSV" in refusal(tmp_path / "A.xlsx")
    with h5py.File(tmp_path / "A.h5", "w") as file:
        file["A"] = A
    assert "HDF5" in refusal(tmp_path / "A.h5")
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        read_matrix(tmp_path / "absent.csv")
    with pytest.raises(TypeError, match="path"):
        read_matrix(A)
