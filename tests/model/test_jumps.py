"""A jump with several operators is several jumps."""

import numpy as np
import pytest

import qnoise as qn
from qnoise.errors import InputError
from tests.command import CASES


def decaying(jumps):
    return qn.Model("X0 X1", jumps=jumps, initial=["1", "1"], times=[1])


@pytest.mark.parametrize("operators", [["lower0", "lower1"], "lower[k] for k in range(2)"])
def test_each_operator_is_a_jump_of_its_own(operators):
    apart = [qn.Jump(name, 2, envelope="t") for name in ("lower0", "lower1")]
    assert decaying(qn.Jump(operators, 2, envelope="t")) == decaying(apart)


def test_sites_are_the_populations():
    assert decaying(qn.Jump("sites", 1)) == decaying([qn.Jump("N0", 1), qn.Jump("N1", 1)])


@pytest.mark.parametrize("rows", [[[0, 1], [0, 0]], [["0", "1"], ["0", "0"]]])
def test_a_list_of_rows_is_one_operator(rows):
    (jump,) = qn.Model("P1", jumps=qn.Jump(rows, 1), initial=1, times=[1]).jumps
    np.testing.assert_array_equal(jump.operator, [[0, 1], [0, 0]])


@pytest.mark.parametrize(
    "written",
    ['["lower[k] for k in range(n)"]', '"(lower[k] for k in range(n))"', '"sum(lower[k] for k in range(n))"'],
)
def test_no_message_leads_to_a_collective_jump(tmp_path, written):
    text = (CASES / "decaying-sites.toml").read_text()
    (path := tmp_path / "model.toml").write_text(text.replace('"lower[k] for k in range(n)"', written))
    with pytest.raises(InputError, match="each act on their own") as refusal:
        qn.load(path)
    assert "Write a sum" not in str(refusal.value)
