"""Flat and transposed files, .npz and .mat, and headings."""

import re
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

import qnoise as qn
from qnoise.model.text import FileSource, read_matrix, read_table
from tests.model.helpers import build, seeded

INPUTS = Path(__file__).parent.parent / "model"
MATRIX = np.array([[1, 2 - 1j], [0.5, -3]])
DIPOLES = [[1, 0, 0], [0.6, 0.8, 0]]
PULSE = [[0, 0.5], [0.5, 2], [1, -1]]
pytestmark = pytest.mark.filterwarnings("error::qnoise.QnoiseWarning")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "numbers.txt"

    def written(text, **keys):
        path.write_text(text, encoding="utf-8")
        return {"file": path, **keys}

    return written


def with_dipoles(dipoles, levels=2):
    return build(np.eye(levels), dipoles=dipoles)


def driven(amplitude):
    return build(drives=qn.Drive("X0", amplitude))


def recorded(paths):
    return build(noise=qn.Recorded("Z0", paths))


def matrix(path, **keys):
    return read_matrix(FileSource.of({"file": path, **keys}))


def test_the_sample_files():
    assert matrix(INPUTS / "flat.dat", layout="flat").tolist() == [[12100, 80], [80, 12000]]
    assert with_dipoles({"file": INPUTS / "dipoles-by-axis.dat", "transpose": True}) == with_dipoles(DIPOLES)


@seeded(100)
@given(st.data(), st.integers(2, 5), st.booleans(), st.booleans())
def test_line_breaks_may_be_anywhere(file, data, rows, is_square, transpose):
    shape = rows, rows if is_square else 3
    numbers = data.draw(
        st.lists(st.floats(-1e4, 1e4), min_size=shape[0] * shape[1], max_size=shape[0] * shape[1])
    )
    wanted = np.reshape(numbers, shape)
    written = (wanted.T if transpose else wanted).ravel().tolist()
    text = "".join(f"{each!r}{data.draw(st.sampled_from([' ', chr(10)]))}" for each in written)
    source = FileSource.of(file(text, layout="flat", transpose=transpose))
    np.testing.assert_array_equal(read_matrix(source) if is_square else read_table(source, 3), wanted)


@pytest.mark.parametrize(
    ("read", "text", "wanted"),
    [
        (build, "1\n2\n2\n5\n", [[1, 2], [2, 5]]),
        (with_dipoles, "1\n0\n0\n0.6\n0.8\n0\n", DIPOLES),
        (with_dipoles, "1 0 0 0.6\n0.8 0\n", DIPOLES),
        (with_dipoles, "1 0.6\n0 0.8\n0 0\n", DIPOLES),
        (driven, "0 0.5 1\n0.5 2 -1\n", PULSE),
    ],
)
def test_a_refusal_names_the_key_that_reads_the_file(file, read, text, wanted):
    with pytest.raises(qn.InputError) as caught:
        read(file(text))
    keys = tomllib.loads(re.search(r'add (\w+ = [\w"]+)', str(caught.value))[1])
    assert read(file(text, **keys)) == read(wanted)


@pytest.mark.parametrize(
    ("text", "keys"),
    [("1 0.5\n2-1j -3", {}), ("0 0 1\n1 0 2-1j\n0 1 0.5\n1 1 -3", {"layout": "entries"})],
)
def test_transposing_does_not_conjugate(file, text, keys):
    np.testing.assert_array_equal(matrix(file(text)["file"], transpose=True, **keys), MATRIX)


def test_a_flat_density_matrix(file):
    flat = file("0.5\n0.1j\n-0.1j\n0.5", layout="flat")
    assert build(initial=flat) == build(initial=[[0.5, 0.1j], [-0.1j, 0.5]])


@pytest.mark.parametrize(
    "text",
    [
        "p,t\n0.5,0\n2,0.5\n-1,1",
        "Omega  t (ns)\n0.5 0\n2 0.5\n-1 1",
        "p,t,\n0.5,0,\n2,0.5,\n-1,1,",
        "p,t\nMHz,s\n0.5,0\n2,0.5\n-1,1",
        "# p t\n0.5 0\n2 0.5\n-1 1",
        "step;p;time\n0;0,5;0\n1;2;0,5\n2;-1;1",
        "p 0.5 2 -1\nt 0 0.5 1",
    ],
)
def test_headings_with_one_reading_are_used(file, text):
    source = FileSource.of(file(text))
    assert read_table(source, 2, roles=["time", "amplitude"]).tolist() == PULSE


@pytest.mark.parametrize(
    "text",
    [
        "site x y z\n1 1 0 0\n2 0.6 0.8 0",
        "mu_z,mu_x,mu_y\n0,1,0\n0,0.6,0.8",
        "px py pz\n1 0 0\n0.6 0.8 0",
        "x 1 0.6\ny 0 0.8\nz 0 0",
        "mu_x: 1 0.6\nmu_y: 0 0.8\nmu_z: 0 0",
    ],
)
def test_headings_of_dipoles(file, text):
    assert with_dipoles(file(text)) == with_dipoles(DIPOLES)


@pytest.mark.parametrize("headings", ["r theta phi", "# x y E"])
def test_dipoles_under_what_may_be_a_title_are_read_with_a_warning(file, headings):
    text = f"{headings}\n1 0 0\n0.6 0.8 0"
    with pytest.warns(qn.QnoiseWarning, match=r"read as \(x, y, z\).*columns = \[0, 1, 2\]"):
        with_dipoles(file(text))
    assert with_dipoles(file(text, columns=[0, 1, 2])) == with_dipoles(DIPOLES)


def test_three_dipoles_in_rows_named_for_the_axes(file):
    assert with_dipoles(file("x 1 2 3\ny 0 1 0\nz 0 0 5"), 3).dipoles[:, 0].tolist() == [1, 2, 3]


def test_a_column_that_is_left_out_is_mentioned(file):
    with pytest.warns(qn.QnoiseWarning, match=r"'phase'.*columns = \[0, 2\]"):
        model = driven(file("t,phase,amplitude\n0,3,0.5\n0.5,3,2\n1,3,-1"))
    assert model == driven(PULSE)


def test_a_counter_after_the_time_is_mentioned(file):
    with pytest.warns(qn.QnoiseWarning, match="'step' is read as data"):
        recorded(file("t step a\n0 0 0.1\n1.5 1 0.2\n3 2 0.3"))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("x y z\n1.5 2 3\n4 5 7\n9 8 6", {"transpose": True}),
        ("x y E\n1.5 2 3\n4 5 7\n9 8 6", {"layout": "flat"}),
        ("z y x\n1.5 2 3\n4 5 7\n9 8 6", {"layout": "flat"}),
        ("x 1.5 2 3\ny 4 5 7\nz 9 8 6", {"layout": "flat"}),
    ],
)
def test_a_key_that_contradicts_the_headings_is_refused(file, text, keys):
    with pytest.raises(qn.InputError, match=r"its (headings|labels)"):
        with_dipoles(file(text, **keys), 3)


def test_a_comment_does_not_overrule_a_sound_reading(file):
    with pytest.warns(qn.QnoiseWarning, match="by position"):
        assert driven(file("# ramp time\n0 0\n1 3")) == driven([[0, 0], [1, 3]])


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (with_dipoles, "site,x,y\n1,1,0\n2,0.6,0.8"),
        (with_dipoles, "x y E\n1 0 12400\n0.6 0.8 12500"),
        (with_dipoles, "site,mu_x,energy,mu_z\n1,1,12400,0\n2,0.6,12500,0.8"),
        (driven, "t,I,Q\n0,1,2\n1,3,4"),
        (driven, "t i q\n0 0 7\n1 1 8"),
        (recorded, "frame t a\n0 0 0.1\n1 1.5 0.2\n2 3 0.3"),
        (recorded, "step t a\n0 0 0.1\n10 1.5 0.2\n20 3 0.3"),
        (with_dipoles, "x y z dx dy dz\n5 5 5 1 0 0\n9 9 9 0.6 0.8 0"),
    ],
)
def test_headings_with_two_readings_are_refused(file, read, text):
    with pytest.raises(qn.InputError, match="columns = "):
        read(file(text))


SAVERS = {
    "npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "mat": savemat,
    "4.mat": lambda path, arrays: savemat(path, arrays, format="4"),
    "zipped.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
}


@pytest.mark.parametrize("suffix", SAVERS)
def test_arrays_by_name(suffix, tmp_path):
    path = tmp_path / f"data.{suffix}"
    SAVERS[suffix](path, {"H": MATRIX})
    np.testing.assert_array_equal(matrix(path), MATRIX)
    SAVERS[suffix](path, {"H": MATRIX, "t": np.array([0, 0.5, 2]), "mu": np.transpose(DIPOLES)})
    np.testing.assert_array_equal(matrix(path, array="H"), MATRIX)
    assert build(times={"file": path, "array": "t"}).times.tolist() == [0, 0.5, 2]
    assert with_dipoles({"file": path, "array": "mu", "transpose": True}) == with_dipoles(DIPOLES)
    for keys, cause in [({}, "'mu'.*array = "), ({"array": "h0"}, "no array 'h0'")]:
        with pytest.raises(qn.InputError, match=cause):
            matrix(path, **keys)
    whole = path.read_bytes()
    for length in range(10, 150, 7):
        path.write_bytes(whole[:length])
        with pytest.raises(qn.InputError):
            matrix(path, array="mu")


def test_sparse_arrays(tmp_path):
    sparse.save_npz(tmp_path / "h.npz", sparse.csr_array(MATRIX))
    savemat(tmp_path / "h.mat", {"H": sparse.csc_array(MATRIX)})
    for name in ("h.npz", "h.mat"):
        np.testing.assert_array_equal(matrix(tmp_path / name), MATRIX)


def test_what_is_not_an_array_of_numbers(tmp_path):
    np.savez(tmp_path / "pickled.npz", H=np.array([{}, 1], object))
    savemat(tmp_path / "struct.mat", {"H": {"a": 1}})
    sparse.save_npz(tmp_path / "huge.npz", sparse.coo_array((10**6, 10**6)))
    (tmp_path / "hdf.mat").write_bytes(b"MATLAB 7.3".ljust(124) + b"\0\2IM")
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        book.writestr("sheet.xml", "")
    causes = {
        "pickled": "plain numbers",
        "struct": "struct",
        "huge": "shape",
        "hdf": "-v7'",
        "book": "spreadsheet",
    }
    for path in tmp_path.iterdir():
        with pytest.raises(qn.InputError, match=f"{path.name}.*{causes[path.stem]}"):
            matrix(path)
    with pytest.raises(qn.InputError, match="neither"):
        matrix(INPUTS / "flat.dat", array="H")
