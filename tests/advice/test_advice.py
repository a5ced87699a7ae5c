"""Each test follows the advice of a message, and arrives at the right answer."""

import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import qnoise as qn
from tests.command import table

HERE = Path(__file__).parent
CM = {"energy": "cm-1", "time": "fs"}
pytestmark = pytest.mark.filterwarnings("ignore::qnoise.QnoiseWarning")


def refusal(call, *arguments, **keywords):
    with pytest.raises((qn.InputError, qn.RunError)) as caught:
        call(*arguments, **keywords)
    return str(caught.value)


def warnings_of(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **keywords)
    return " ".join(str(each.message) for each in caught)


def test_a_slow_decay_is_sent_to_the_reference():
    message = refusal(qn.run, HERE / "slow-t1-bath.toml")
    assert "`qnoise reference`" in message and "unit" not in message and "--tolerance" not in message
    # By the golden rule.
    assert qn.solve(HERE / "slow-t1-bath.toml").mean["N0"][-1] == pytest.approx(0.13641, abs=2e-4)


@pytest.mark.parametrize(("temperature", "formula"), [("300 K", "strang"), ("1 K", "auto")])
def test_a_bath_in_the_wrong_unit_is_named(temperature, formula):
    def dimer(reorganization):
        bath = qn.Bath("sites", reorganization, "50 fs", temperature)
        return qn.Model([[0, 100], [100, 200]], baths=bath, initial=0, times=[2e4], units=CM)

    message = refusal(qn.compile, dimer("35 eV"), formula=formula)
    assert re.search("fastest term is the bath.*correct its reorganization", message)
    assert "reference" not in message
    # What binary outcomes add to the bias is only bounded, by the pilots' scatter.
    assert qn.compile(dimer(35), formula=formula).bias.method == "shared-paths"


def test_the_tolerance_that_is_advised_can_be_met():
    model = qn.Model("X0 + Z0", initial=["0"], times=np.linspace(0, 100, 8))
    settings = {"method": "sse", "scheme": "euler"}
    message = refusal(qn.run, model, **settings)
    assert "leave out --scheme" in message and "--formula" not in message
    truth = np.sin(100 * np.sqrt(2)) ** 2 / 2
    assert qn.run(model, method="sse").mean["N0"][-1] == pytest.approx(truth, abs=1e-3)
    tolerance = float(re.search(r"--tolerance ([\d.e-]+)", message)[1])
    result = qn.run(model, tolerance=tolerance, trajectories=1, **settings)
    assert result.mean["N0"][-1] == pytest.approx(truth, abs=tolerance)


def test_a_formula_that_is_the_cause_is_left_out():
    model = qn.Model("X0 + Z0", initial=["0"], times=[3e5])
    message = refusal(qn.run, model, formula="lie", tolerance=1e-6)
    assert "leave out --formula" in message and "--scheme" not in message
    truth = np.sin(3e5 * np.sqrt(2)) ** 2 / 2
    assert qn.run(model, tolerance=1e-6).mean["N0"][-1] == pytest.approx(truth, abs=1e-6)


def test_levels_keep_their_numbers_in_a_refusal():
    model = qn.Model("1e9*P0 + 1e7*(|2><3| + |3><2|) + P3", initial=2, times=[10])
    assert "entry [2, 3]" in refusal(qn.run, model, method="sse", scheme="euler")


@pytest.mark.parametrize(
    ("hamiltonian", "keywords"),
    [
        ("2*pi*(20*Z0 + 15*X0 + 3*Z0 Z1)", {}),
        ("2*pi*(20*N0 + 25*N1)", {"units": {"time": "us"}}),
        ([[200, 90], [90, 0]], {"units": {"time": "us"}}),
        ([["130 meV", "60 meV"], ["60 meV", 0]], {"units": {"time": "ps"}}),
        ("E*(N0 + N1)", {"units": {"time": "ps"}, "parameters": {"E": "100 meV"}}),
    ],
)
def test_what_is_not_in_wavenumbers_is_not_told_so(hamiltonian, keywords):
    assert not warnings_of(qn.Model, hamiltonian, initial=0, times=[1], **keywords)


@pytest.mark.parametrize(("choice", "frequency"), [(0, 100 * 0.188365157), (1, 100)])
def test_both_answers_to_the_question_of_wavenumbers(choice, frequency):
    def dimer(**units):
        return qn.Model([[0, 100], [100, 0]], initial=0, times=[0.05], units={"time": "ps", **units})

    energy = re.findall('energy = "(.*?)"', message := warnings_of(dimer))[choice]
    assert "fs" not in message and not warnings_of(dimer, energy=energy)
    assert qn.solve(dimer(energy=energy)).mean["P1"][0] == pytest.approx(np.sin(0.05 * frequency) ** 2)


def test_a_dipole_operator_becomes_rows():
    message = refusal(qn.absorption, HERE / "dipole-operator.toml")
    rows = tomllib.loads(re.search(r"dipoles = \[.*\]\]", message)[0])["dipoles"]
    model = qn.load(HERE / "dipole-operator.toml", {"system.dipoles": rows})
    line = qn.absorption(model, trajectories=16, tolerance=0.05).spectrum
    assert line.energy[line.reference.argmax()] == pytest.approx(-1.35, abs=0.02)
    assert line.reference.max() == pytest.approx(1.87, abs=0.03)


def test_symmetric_rows_can_be_confirmed():
    def trimer(dipoles, hamiltonian="P0 + |1><2| + |2><1|"):
        return qn.Model(hamiltonian, dipoles=dipoles, times=[0])

    rows = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    assert "symmetric" in warnings_of(trimer, rows, np.ones((3, 3)))
    confirmed = rows.copy()
    confirmed[:, int(re.search(r"negating column (\d)", refusal(trimer, rows))[1])] *= -1
    assert not warnings_of(trimer, confirmed) + warnings_of(trimer, np.eye(3))
    np.testing.assert_allclose(table(qn.solve(trimer(confirmed)).mean), [[0.5, 0.25, 0.25]])


def test_a_ground_level_that_absorbs_is_named():
    def line(ground, rates=(1,)):
        noise = [qn.White("P1", rate) for rate in rates]
        dipoles, times = [[ground, 0, 0], [1, 0, 0]], np.linspace(0, 20, 81)
        return qn.absorption(qn.Model("P1", noise, dipoles=dipoles, times=times), method="sle", seed=1)

    (note,) = line(1).notes
    assert "level(s) [0] absorb" in note and "[0, 0, 0]" in note
    (note,) = line(0, ()).notes
    assert "Add the noise" in note
    result = line(0)
    # A Lorentzian of half width 1/2.
    assert result.spectrum.reference.max() == pytest.approx(2 / np.pi, abs=0.01) and not result.notes
