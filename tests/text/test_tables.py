import contextlib
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qnoise.errors import InputError
from qnoise.model.text import read_matrix, read_table, read_text, sheet
from tests.model.helpers import seeded

MATRIX = np.array([[12410, -87.7, 5.5], [-87.7, 12530, 30.8], [5.5, 30.8, 12210]])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "numbers"

    def saved(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return saved


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@st.composite
def saved_by_someone(draw, table, parts=("whole",), numbered=False):
    """The bytes of a table under a random mixture of habits."""

    def pick(*choices):
        return draw(st.sampled_from(choices))

    separator = pick(",", ", ", ";", "\t", " ", "   ")
    decimal_comma = "," not in separator and draw(st.booleans())
    form, exponent, minus, unit = (
        pick("g", ".2f", ".8e"),
        pick("e", "E", "D"),
        pick("-", "−"),
        pick("j", "i", "im"),
    )
    part, aligned = pick(*parts), draw(st.booleans())

    def written(z):
        text = f"{z.real:{form}}" + (f"{z.imag:+{form}}" if np.iscomplexobj(table) else "")
        text = text.replace("e", exponent).replace("-", minus).replace(".", "," if decimal_comma else ".")
        return text + unit * np.iscomplexobj(table)

    rows = [[written(z) for z in row] for row in table]
    if part == "lower":
        rows = [row[: i + 1] + [""] * aligned * (len(row) - i - 1) for i, row in enumerate(rows)]
    if part == "upper":
        rows = [[""] * aligned * i + row[i:] for i, row in enumerate(rows)]
    label = pick("BChl{}", "Site {}", "{}a", *["{}"] * numbered)
    has_row_labels = draw(st.booleans())
    if has_row_labels:
        rows = [[label.format(i + 1), *row] for i, row in enumerate(rows)]
    if draw(st.booleans()):
        rows.insert(
            0, [pick("", "name")] * has_row_labels + [label.format(i + 1) for i in range(table.shape[1])]
        )
    trailing = pick("", separator)
    lines = [separator.join(row) + trailing for row in rows]
    lines.insert(draw(st.integers(0, len(lines))), pick("", "# 1, 2; 3", "% note", separator * 3))
    lines[-1] += pick("", "  # the end")
    lines.insert(
        0, pick("", "Energies of the complex", "FMO Hamiltonian, 7 sites; from the 2006 paper", "sep=;")
    )
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", *["cp1252"] * (minus == "-"))
    return pick("\n", "\r\n", "\r").join(["# Å µ", *lines]).encode(encoding)


def random_table(seed, rows, columns, is_complex=False):
    real, imaginary = np.random.default_rng(seed).integers(-4000, 4000, (2, rows, columns)) / 4
    return real + 1j * imaginary if is_complex else real


@seeded(300)
@given(st.data(), st.integers(0, 999), st.integers(2, 5), st.booleans())
def test_a_matrix_reads_the_same_however_it_is_saved(saved, data, seed, size, is_complex):
    table = random_table(seed, size, size, is_complex)
    matrix = table + table.conj().T
    content = data.draw(saved_by_someone(matrix, ("whole", "upper", "lower"), numbered=True))
    assert np.array_equal(read_matrix(saved(content), size, hermitian=True), matrix)


@seeded(150)
@given(st.data(), st.integers(0, 999), st.integers(2, 6), st.integers(2, 4))
def test_a_table_reads_the_same_however_it_is_saved(saved, data, seed, rows, columns):
    table = random_table(seed, rows, columns)
    assert np.array_equal(read_table(saved(data.draw(saved_by_someone(table))), columns), table)


@seeded(150)
@given(
    st.integers(0, 3),
    st.integers(0, 2),
    st.sampled_from(
        ["", "nan", "n/a", "#N/A", "#DIV/0!", "1.2.3", "~4.5", "4.5x", "O.5", "about 4.5", "1e999"]
    ),
    st.sampled_from(",;\t "),
    st.sampled_from(["", "a,b,c\n"]),
)
def test_a_damaged_cell_never_passes(saved, row, column, damage, separator, header):
    cells = [[f"{value:.2f}" for value in line] for line in random_table(1, 4, 3)]
    cells[row][column] = damage
    text = header.replace(",", separator) + "\n".join(map(separator.join, cells))
    with pytest.raises(InputError, match=f"line {row + 1 + bool(header)}"):
        read_table(saved(text))


@seeded(300)
@given(st.text('0123.,;\t \n-+eDij"#a()|', max_size=25).map(str.encode) | st.binary(max_size=25))
def test_any_bytes_are_read_as_finite_or_refused(saved, content):
    for read in (read_table, read_matrix, lambda path: read_matrix(path, 2, hermitian=True)):
        with contextlib.suppress(InputError):
            assert np.isfinite(read(saved(content))).all()


@pytest.mark.parametrize(
    "content",
    [
        ",0,1,2\n0,12410,-87.7,5.5\n1,-87.7,12530,30.8\n2,5.5,30.8,12210",
        ",501,502,507\n501,12410,-87.7,5.5\n502,-87.7,12530,30.8\n507,5.5,30.8,12210",
        "3\n12410 -87.7 5.5\n-87.7 12530 30.8\n5.5 30.8 12210\nEND",
        "Table 1\nA 12410\nB -87.7 12530\nC 5.5 30.8 12210",
        "[[12410.  -87.7  5.5]\n [-87.7 12530.  30.8]\n [5.5 30.8 12210. ]]",
        '"12410","-87,7","5,5"\n"-87,7","12530","30,8"\n"5,5","30,8","12210"',
        "12.410,0;-87,7;5,5\n-87,7;12 530;30,8\n5,5;30,8;12'210",
        "12410\t-87.7\t\t5.5\n-87.7\t\t12530\t30.8\n5.5\t\t30.8\t12210",
        "| |A|B|C|\n|---|---|---|---|\n|A|12410|-87.7|5.5|\n|B|-|12530|30.8|\n|C|-|-|12210|",
        "12410.0 + 0.0im  -87.7 - 0.0im  5.5 + 0.0im\n12530.0 + 0.0im  30.8 + 0.0im\n12210.0 + 0.0im",
        "(12410+0j)\n(-87.7+-0j) (12530+0j)\n(5.5+0j) (30.8+0j) (12210+0j)",
        npy(MATRIX),
        npy(np.asfortranarray(MATRIX).astype(">f8")),
    ],
    ids=range(13),
)
def test_other_habits(saved, content):
    assert np.array_equal(read_matrix(saved(content), 3, hermitian=True), MATRIX)


@pytest.mark.parametrize(
    "text",
    [
        ",w,S\n0,0.5,3\n1,1.5,4",
        ",0,1\n0,0.5,3\n1,1.5,4",
        "Spectrum at 77 K\n0,5 3\n1,5 4",
        "0,5, 3\n1,5, 4",
        "w,S\n-,-\n0.5,3\n1.5,4",
    ],
)
def test_two_columns(saved, text):
    assert read_table(saved(text), 2).tolist() == [[0.5, 3], [1.5, 4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,5\n1,5", "line 2: '1,5' may be separated by commas or by spaces"),
        ("12,410\t-88\n-88\t12,530", "line 1: in '12,410' the ',' may mark decimals or thousands"),
        ("12.410;-88\n-88;12.530", "decimals or thousands"),
        ("1.5;2\n2;3,5", "line 1 has '1.5' but line 2 has '3,5'"),
        ("(1,2) (3,4)\n(3,4) (1,2)", "is not a finite number"),
        ("1 2\nsecond block\n3 4", "line 2"),
        ("0 n.d. n.d.\n1 2 3\n4 5 6", "line 1"),
        ("1 2 3\n4 5 6\n7 n.d. n.d.", "line 3"),
        ("S,omega\n1,2\n3,4.5", "times or frequencies first"),
        ("0,1,2\n0.5,3,4\n1.5,5,6", "column labels or data"),
        ("# nothing\n", "no numbers"),
        (b"PK\x03\x04", "spreadsheet"),
        (b"\x01\x00\x00\x02" + bytes(range(64, 127)), "not a text file"),
        (npy(np.array([{}, {}])), "not a readable array"),
        (npy(np.array([1, np.nan])), r"entry \[1, 0\] is nan"),
        (npy(MATRIX).replace(b"(3, 3), }" + b" " * 10, b"(999999, 999999), }"), "not a readable array"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_table_refusals(saved, content, message):
    with pytest.raises(InputError, match=f"numbers.*{message}"):
        read_table(saved(content))


@pytest.mark.parametrize(
    ("text", "hermitian", "message"),
    [
        ("1 2\n3", False, "only the upper triangle"),
        ("1,2\n3,", True, "line 2"),
        ("\t1\n2\t3", True, "line 1"),
        ("1 2 3\n4 5 6\n7 8 9", True, "3×3 numbers. The model needs 2×2"),
        (",B,A\nA,1,2\nB,2,1", True, "same order"),
    ],
)
def test_matrix_refusals(saved, text, hermitian, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(text), 2, hermitian=hermitian)


def test_limits(saved, tmp_path, monkeypatch):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(2**28)
    with pytest.raises(InputError, match="limit of 128 MiB"):
        read_text(tmp_path / "huge")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
    monkeypatch.setattr(sheet, "CELLS", 5)
    with pytest.raises(InputError, match="limit of 5 cells"):
        read_table(saved("1 2 3\n4 5 6"))
