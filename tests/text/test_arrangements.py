from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnoise as qn
from qnoise.errors import InputError, QnoiseWarning
from qnoise.model.text import FileSource, read_matrix, read_table
from tests.model.helpers import build, seeded

INPUTS = Path(__file__).parent.parent / "model"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("arrangements") / "numbers.txt"

    def written(text, **keys):
        path.write_text(text, encoding="utf-8")
        return FileSource.of({"file": path, **keys})

    return written


def test_the_sample_files():
    entries = build({"file": INPUTS / "entries.dat", "layout": "entries"})
    assert entries == build([[0, 0.5 - 0.1j], [0.5 + 0.1j, 1]])
    units = {"units": {"energy": "cm-1", "time": "fs"}}
    packed = build({"file": INPUTS / "packed.dat", "layout": "upper"}, **units)
    assert packed == build([[100, -5, 2], [-5, 120, 7], [2, 7, 140]], **units)
    pulse = build(drives=qn.Drive("X0", {"file": INPUTS / "pulse-columns.csv", "columns": ["t", "p"]}))
    assert pulse == build(drives=qn.Drive("X0", [[0, 0], [0.5, 0.25], [1, 1.5], [2, 0]]))


@pytest.mark.parametrize("column", [0, "gap", "gap (eV)"])
def test_one_column_of_a_recording(column):
    paths = {"file": INPUTS / "gap-and-strength.dat", "columns": [column]}
    noise = qn.Recorded("N0", paths, spacing=2, cut=True, subtract_mean=True, unit="eV")
    model = qn.Model(
        "0", noise, initial=["+"], times=[2, 4, 6, 8], observables={"x": "X0"}, units={"time": "fs"}
    )
    assert qn.solve(model).mean["x"] == pytest.approx([0.98627, 0.95760, 0.92530, 0.89680], abs=1e-5)


def test_a_refusal_names_the_key(file):
    for name, size, key in [("entries.dat", 2, '"entries"'), ("packed.dat", 3, '"upper"')]:
        with pytest.raises(InputError, match=f"layout = {key}"):
            build({"file": INPUTS / name}, levels=size)
    with pytest.raises(InputError, match='layout = "entries"'):
        build({"file": file("0 0 5\n0 1 7\n1 2 3").path}, levels=3)
    for source in (INPUTS / "pulse-columns.csv", file("t,p,note\n0,1,fine\n1,2,too hot")):
        with pytest.raises(InputError, match="columns = "):
            read_table(source, 2)


NOTES = ["ok", "", "run #3", "50% done", "n/a", "2024-01-05", "a, b; c", "see // this", "12", "good !"]


@seeded(150)
@given(
    st.lists(
        st.tuples(st.integers(-99, 99), st.integers(0, 9), st.sampled_from(NOTES)), min_size=2, max_size=5
    ),
    st.permutations(range(3)),
    st.sampled_from(",;\t "),
    st.booleans(),
)
def test_columns_are_found_among_notes(file, rows, order, separator, by_name):
    mark = "," if separator == ";" else "."
    cells = [("t", "p", "note")]
    for t, p, note in rows:
        quoted = f'"{note}"' if separator in note or (separator == " " and not note) else note
        cells.append((f"{t}{mark}5", str(p), quoted))
    text = "\n".join(separator.join(row[place] for place in order) for row in cells)
    columns = ["t", "p"] if by_name else [order.index(0), order.index(1)]
    assert read_table(file(text, columns=columns)).tolist() == [[float(f"{t}.5"), p] for t, p, _ in rows]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Run 7\n0 1\n2 3", [1]),
        (",0,1\n0,9,1\n1,9,3", [2]),
        ("# a title\n# t (ns)  p\n0 1 # first\n2 3\nThe end", ["p"]),
        ("t P note\n0 1 far too hot\n2 3", ["p"]),
        ("t;p\n0,5;1,0\n1,5;3,0", [1]),
    ],
)
def test_titles_and_notes_are_passed_over(file, text, columns):
    assert read_table(file(text, columns=columns)).tolist() == [[1], [3]]


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("t,p\n0,1\n1,2", ["q"], "no column has the heading 'q'.*'t', 'p'"),
        ("t,p,p\n0,1,1\n1,2,2", ["p"], "two columns"),
        ("t,p\n0,1\n1,\n2,3", ["p"], "line 3.*empty"),
        ("t,p\n0,1\n1,2\n2,oops", ["p"], "line 4.*'oops'"),
        ("t,p\n0,oops\n1,2\n2,3", ["p"], "line 2.*'oops'"),
        ("a,t,p\nx,0,\ny,1,2\nz,2,3", ["p"], "line 2.*empty"),
        ("t q p\n0 1 2\n1   3\n2 4 5", ["q"], "line 3.*shifted"),
        ("t,p\n0,1\n1,2,5\n2,3", ["p"], "line 3.*shifted"),
        ("t p\n1 0 1\n2 1 2", ["p"], "shifted"),
        ("0,1\n1,2", [5], "no row holds numbers"),
        ("a,t\nx,1\ny,2\nTotal,3", ["t"], "line 4.*sum up"),
        ("0,5 1,5\n1,5 2,5", [0], "commas or by spaces"),
        ("0,1\n1,2", [0, 0], "each once"),
    ],
)
def test_columns_with_two_readings_or_none_are_refused(file, text, columns, message):
    with pytest.raises(InputError, match=message):
        read_table(file(text, columns=columns))


@seeded(40)
@given(st.integers(2, 5), st.integers(0, 999), st.integers(1, 7), st.integers(0, 1))
def test_every_layout_gives_back_the_matrix(file, size, seed, width, first):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(size, size, 2)).round(4) @ [1, 1j]
    matrix += matrix.conj().T
    for layout, places in [("upper", np.triu_indices(size)), ("lower", np.tril_indices(size))]:
        cells = [f"{value:.4f}" for value in matrix[places]]
        text = "\n".join(" ".join(cells[k : k + width]) for k in range(0, len(cells), width))
        assert np.allclose(read_matrix(file(text, layout=layout), size, hermitian=True), matrix)
        rows = [
            f"{i + first},{j + first},{matrix[i, j].real},{matrix[i, j].imag}"
            for i, j in zip(*places, strict=True)
        ]
        source = file("\n".join(random.permutation(rows)), layout="entries", count_from=first)
        assert np.allclose(read_matrix(source, hermitian=True), matrix)


def test_entries_are_mirrored_only_where_the_matrix_is_hermitian(file):
    assert read_matrix(file("0 1 2", layout="entries"), 2).tolist() == [[0, 2], [0, 0]]
    with pytest.warns(QnoiseWarning, match="count_from"):
        assert read_matrix(file("1 2 4", layout="entries"), 3, hermitian=True)[2, 1] == 4


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        ("1 1 5\n1 2 3", "entries", "count_from = 1"),
        ("0 1 5\n0 1 3", "entries", "twice"),
        ("0 0.5 5", "entries", "whole numbers"),
        ("0 1e30 5", "entries", "index"),
        ("1 2 3 4", "upper", "has 3"),
        ("1 2 3", "uper", "Did you mean 'upper'"),
    ],
)
def test_faulty_layouts_are_refused(file, text, layout, message):
    with pytest.raises(InputError, match=message):
        read_matrix(file(text, layout=layout), 2, hermitian=True)


def test_columns_and_layout_apply_to_npy_files(tmp_path):
    np.save(tmp_path / "a.npy", [[np.nan, 0, 1, 7], [np.nan, 1, 1, 2]])
    source = FileSource(tmp_path / "a.npy", (1, 2, 3), "entries")
    assert read_matrix(source, hermitian=True).tolist() == [[0, 7], [7, 2]]
