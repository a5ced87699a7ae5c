"""`Model.to_qutip` under QuTiP's own solver."""

import re
import warnings

import numpy as np
import pytest
import qutip
from scipy.integrate import trapezoid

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


def driven(table):
    """The area under the table turns the qubit about X."""
    return {"drives": qn.Drive("X0", table), "initial": ["0"]}, np.sin(
        trapezoid(*np.transpose(table)[::-1])
    ) ** 2


BURSTS = {
    "on a background": driven([[0, 0.05], [50, 0.05], [50, 3], [50.5, 3], [50.5, 0.05], [100, 0.05]]),
    "a gap": driven([[0, 0.02], [50, 0.02], [50, 0], [51, 0], [51, 0.02], [100, 0.02]]),
    "after a tall one": driven(
        [[0, 200], [0.01, 200], [0.01, 0], [50, 0], [50, 1], [51, 1], [51, 0], [100, 0]]
    ),
    "of an envelope": (
        {"jumps": qn.Jump("lower0", 2, envelope="0.02 + exp(-(t - 50)**2)"), "initial": ["1"]},
        np.exp(-2 * (0.04 + 0.04 * np.pi**0.5 + (np.pi / 2) ** 0.5)),
    ),
    "at the last time": (
        {"drives": qn.Drive("X0", "10*exp(-((t - 100)/0.1)**2)"), "initial": ["0"]},
        np.sin(np.pi**0.5 / 2) ** 2,
    ),
}


@pytest.mark.parametrize("times", [[0, 100], [100]], ids=str)
@pytest.mark.parametrize("name", BURSTS)
def test_no_burst_is_stepped_over(name, times):
    parts, exact = BURSTS[name]
    assert by_mesolve(qn.Model("0*Z0", times=times, **parts))["N0"][-1] == pytest.approx(exact, abs=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("amplitude", ["sin(3*t)", "cos(20*t)", "sqrt(t)", [[0, 0], [5, 0], [5, 1], [10, 1]]])
def test_a_drive_that_cannot_be_missed_draws_no_warning(amplitude):
    qn.Model("Z0", drives=qn.Drive("X0", amplitude), initial=["0"], times=[0, 10]).to_qutip()


@pytest.mark.parametrize("times", [[0, 1e15], [5e14, 1e15]], ids=str)
@pytest.mark.parametrize(
    ("hamiltonian", "rate", "exact"), [("0*Z0", 1e-15, np.exp(-1)), ("1e-15*X0", 0, np.cos(1) ** 2)]
)
def test_the_advice_on_tiny_rates_and_energies_works(hamiltonian, rate, exact, times):
    model = qn.Model(hamiltonian, jumps=qn.Jump("lower0", rate), initial=["1"], times=times)
    with pytest.warns(qn.QnoiseWarning, match="auto_tidyup"):
        hamiltonian, state, c_ops, e_ops = model.to_qutip()
    with qutip.CoreOptions(auto_tidyup=False), warnings.catch_warnings(action="error"):
        found = qutip.mesolve(hamiltonian, state, times, c_ops, e_ops=e_ops).e_data["N0"][-1]
        model.to_qutip()
    assert found == pytest.approx(exact, abs=1e-5)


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
