"""`Model.to_qutip` under QuTiP's own solver."""

import re
import warnings

import numpy as np
import pytest
import qutip

import qnoise as qn
from qnoise.model.capabilities import objection
from tests.command import ROOT

FILES = sorted([*(ROOT / "qnoise/examples").glob("*.toml"), *(ROOT / "tests").rglob("*.toml")])
FILES.remove(ROOT / "tests/advice/dipole-operator.toml")  # It is written to be refused.
# Of a density matrix that mesolve follows in a second or so.
MOST_ROWS = 256


def by_mesolve(model):
    """As a user would who follows the warnings."""
    options = {"atol": 1e-11, "rtol": 1e-9, "nsteps": 10**9}
    with warnings.catch_warnings(record=True, action="always") as caught:
        hamiltonian, state, c_ops, e_ops = model.to_qutip()
    if not model.drives and hamiltonian.norm("max") * np.ptp(model.times) > 1e4:
        options = {"method": "diag"}  # too many turns to follow step by step
    for each in caught:
        options["max_step"] = float(re.search(r'"max_step": (.*?),', str(each.message))[1])
    return qutip.mesolve(hamiltonian, state, model.times, c_ops, e_ops=e_ops, options=options).e_data


def check(model):
    found, exact = by_mesolve(model), qn.solve(model, progress=False).mean
    assert list(found) == list(exact)
    np.testing.assert_allclose([*found.values()], [*exact.values()], atol=2e-6, rtol=2e-6)


@pytest.mark.filterwarnings("ignore::qnoise.QnoiseWarning")
@pytest.mark.parametrize("file", FILES, ids=lambda file: str(file.relative_to(ROOT)))
def test_each_model_file_agrees_or_is_refused(file):
    model = qn.load(file)
    if objection("to_qutip", model):
        with pytest.raises(qn.InputError, match="cannot treat"):
            model.to_qutip()
    elif model.dimension > MOST_ROWS:
        pytest.skip("too large for a quick mesolve")
    else:
        check(model)


@pytest.mark.parametrize(
    "parts",
    [
        {"start": -1, "drives": qn.Drive("Y0", "sin(3*t)")},
        {
            "noise": qn.White("Z0", 0.7, envelope="2*cos(t)"),
            "jumps": qn.Jump("lower1", 0.4, envelope="1 + t"),
        },
        {"noise": qn.White("Z0", 0.7, envelope="2"), "jumps": qn.Jump("lower1", 0.4, envelope="3")},
        {"noise": qn.White(["Z0", "Z1"], 0.5, correlation=[[1, 0.6], [0.6, 1]])},
        {"noise": qn.White("lower0", 0.5, complex=True), "initial": np.diag([0.1, 0.2, 0.7, 0])},
    ],
    ids=lambda parts: " ".join(parts),
)
def test_each_part_is_carried_over(parts):
    check(qn.Model("X0 + 0.4*Y0 Z1 + X1", times=[0, 1, 2], **{"initial": ["+i", "1"]} | parts))


def test_the_advice_on_a_late_short_drive_works():
    drive = qn.Drive("X0", "20*exp(-((t - 70)/0.05)**2)")
    model = qn.Model("0", jumps=qn.Jump("lower0", 0.001), drives=drive, initial=["0"], times=[0, 100])
    with pytest.warns(qn.QnoiseWarning, match="max_step"):
        model.to_qutip()
    check(model)


@pytest.mark.parametrize(
    ("parts", "name"),
    [
        ({"noise": qn.OU("Z0", 1, 1)}, "ou noise"),
        ({"noise": qn.OUIncrement("Z0", 1, 1)}, "ou-increment noise"),
        ({"noise": qn.Uniform("Z0", 1)}, "uniform noise"),
        ({"pulses": qn.Pulse("X0", 0.5, 1)}, "pulse"),
        ({"baths": qn.Bath("Z0", 0.1, 1, 1)}, "bath"),
    ],
)
def test_the_rest_is_refused_by_name(parts, name):
    with pytest.raises(qn.InputError, match=name):
        qn.Model("X0", initial=["0"], times=[1], **parts).to_qutip()
