"""Ranges of swept values."""

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import qnoise as qn
from qnoise.sampling.sweeps.axes import spelled_out
from tests.command import command

numbers = st.floats(1e-6, 50)


@seed(1)
@settings(deadline=None, database=None)
@given(st.sampled_from(["linspace", "geomspace", "logspace"]), numbers, numbers, st.integers(2, 50))
def test_they_are_numpys(name, first, last, count):
    found = spelled_out(f"{name}({first!r}, {last!r},{count})")
    np.testing.assert_allclose(found, getattr(np, name)(first, last, count), rtol=1e-13)


@seed(1)
@settings(deadline=None, database=None)
@given(
    st.sampled_from(["linspace", "geomspace", "logspace", "range"]), st.text("0129.,-e/* ()pi", max_size=14)
)
def test_any_text_gives_values_or_a_message(name, inside):
    try:
        values = spelled_out(f"{name}({inside})")
    except qn.InputError as error:
        assert name in str(error)
    else:
        assert 0 < len(values) <= 10_000 and np.isfinite(np.array(values, float)).all()


def test_the_command_line_takes_them_among_other_values():
    words = "--set", "noise.0.rate=0,linspace(0.1, 0.4, 4)", "--set", "time.points=range(2, 6, 2)"
    points = command("sweep", "haken-strobl", *words, "--method", "reference", json=True).json["points"]
    assert [tuple(each.values()) for each in points] == [
        (r, n) for r in (0, 0.1, 0.2, 0.3, 0.4) for n in (2, 4)
    ]


def test_a_unit_may_follow():
    assert spelled_out("geomspace(1, 100, 3) 1/ps") == ["1.0 1/ps", "10.0 1/ps", "100.0 1/ps"]
    assert spelled_out("Z[k] for k in range(3)") == ["Z[k] for k in range(3)"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("linspace(0, 1)", "count"),
        ("linspace(0, 1, 1e9)", "10,000"),
        ("range(1e30)", "10,000"),
        ("range(0, 1, 0.1)", "linspace"),
        ("arange(0,1,.5)", "use linspace.* or range"),
        ("np.arange(3) 1/ps", "use linspace.* or range"),
        ("range(3, 1)", "no values"),
        ("geomspace(0, 1, 5)", "neither may be 0"),
        ("logspace(1, 1000, 4)", "powers of ten"),
        ("linspace(0, 1, 3) + 1", "only a unit"),
    ],
)
def test_mistakes(text, words):
    with pytest.raises(qn.InputError, match=words):
        qn.sweep("haken-strobl", {"noise.0.rate": text})
