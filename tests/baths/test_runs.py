"""The circuits against HEOM."""

import numpy as np
import pytest

import qnoise as qn
from qnoise.reference import solve_reference
from tests.baths.helpers import case, excess, run, table
from tests.command import ROOT, command

pytestmark = pytest.mark.filterwarnings("ignore:The bath's circuit")

TIMES = np.linspace(0, 4, 5)
THREE = [[1, 0.6, 0], [0.6, 0, 0.5j], [0, -0.5j, -0.4]]
ON_LEVELS = {"initial": 0, "times": TIMES, "observables": {"p": "P2", "c": "|0><1| + |1><0|"}}
ON_QUBITS = {"initial": ["1", "+"], "times": TIMES, "observables": {"z": "Z0", "x": "X1", "n": "N0 N1"}}
PAIR = "0.5*Z0 + 0.3*Z1 + 0.4*(X0 X1 + Y0 Y1)"


def bath(operator, reorganization=0.3, tau=0.7):
    return qn.Bath(operator, reorganization, tau, temperature=1.5)


MODELS = {
    "three values and a trace": qn.Model(THREE, baths=bath("2*P0 + 1.4*P1 + P2"), **ON_LEVELS),
    "not diagonal": qn.Model(THREE, baths=bath("0.5*(|0><2| + |2><0|) + 0.6*P0"), **ON_LEVELS),
    "two on one operator": qn.Model(THREE, baths=[bath("P0"), bath("P0", 0.2, 2)], **ON_LEVELS),
    "beside all else": qn.Model(
        THREE,
        qn.White("P1", 0.2),
        baths=bath("P0"),
        jumps=qn.Jump("|2><0|", 0.2),
        drives=qn.Drive("|0><1| + |1><0|", "0.4*cos(t)"),
        **ON_LEVELS,
    ),
    "qubits": qn.Model(PAIR, baths=bath("sites"), **ON_QUBITS),
    "not commuting": qn.Model(PAIR, baths=bath(["0.5*X0", "0.5*Z0 Z1"], 0.2), **ON_QUBITS),
    "entangling": qn.Model(PAIR, baths=bath("0.3*(X0 X1 + Z0 + 0.5*Y1)"), **ON_QUBITS),
}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [(name, "auto") for name in MODELS] + [(name, "one-hot") for name in MODELS if MODELS[name].levels],
)
def test_any_operator_agrees_with_heom(name, encoding):
    model = MODELS[name]
    reference = solve_reference(model, effort=0.2)
    result = run(model, trajectories=2**12 if model.jumps else 2**15, step=0.05, encoding=encoding)
    assert excess(result, reference.values) < 0.003


@pytest.mark.parametrize(
    "parts",
    [
        {"pulses": qn.Pulse("X0", np.arange(0.125, 4, 0.25).tolist(), np.pi), "baths": bath("N0", 1)},
        {"noise": qn.White("X0", 10), "baths": bath("N0", 0.5, 0.5)},
        {"jumps": qn.Jump("N0", 20), "baths": bath("X0", 0.5, 0.5), "initial": ["1"]},
    ],
    ids=["pulse train", "strong noise", "strong jump"],
)
def test_the_error_allows_for_what_else_moves_the_baths_operator(parts):
    observables = {"x": "X0", "y": "Y0", "z": "Z0"}
    model = qn.Model("Z0", **{"initial": ["+"], **parts}, times=TIMES, observables=observables)
    result = run(model, trajectories=2**14, tolerance=0.003)
    assert excess(result, solve_reference(model, effort=0.2).values) < 0.003 + table(result.bath_error).max()


def test_a_level_that_is_never_reached_changes_nothing():
    common = {"initial": 0, "times": TIMES, "observables": {"c": "|0><1| + |1><0|"}}
    alone = qn.Model([[1, 0.6], [0.6, 0]], baths=bath("P0"), **common)
    beside = qn.Model([[1, 0.6, 0], [0.6, 0, 0], [0, 0, 5]], baths=bath("P0 + 30*P2"), **common)
    assert run(beside).mean["c"] == pytest.approx(run(alone).mean["c"], abs=1e-6)


def test_the_step_suits_a_bath_that_is_faster_than_the_system():
    model, _ = case("warm-dimer", **{"bath.0.tau": "2 fs", "time.stop": 300, "time.points": 7})
    result = run(model, trajectories=2**15, tolerance=0.005)
    assert excess(result, solve_reference(model).values) < 0.005


def test_a_trajectory_does_not_depend_on_its_neighbours():
    model = case("warm-dimer")[0]
    few, many = (run(model, trajectories=count, keep=20, step=25).samples["P0"] for count in (20, 3000))
    assert np.array_equal(few, many)


def test_noise_that_the_kernel_cannot_draw_leaves_the_baths_paths_alone():
    """Telegraph noise makes the engine take finished angles, as Aer does."""
    results = [
        run(
            qn.Model(THREE, noise, baths=bath(["P0", "P1"]), **ON_LEVELS),
            step=0.1,
            tolerance=None,
            trajectories=40,
        )
        for noise in (qn.White("P2", 1e-24), qn.Telegraph("P2", 1e-12, 1))
    ]
    assert results[0].samples["c"] == pytest.approx(results[1].samples["c"], abs=1e-6)


def test_a_bath_on_the_identity_does_nothing():
    closed = qn.Model(THREE, **ON_LEVELS)
    result = run(qn.Model(THREE, baths=bath("2*I"), **ON_LEVELS), trajectories=16)
    assert table(result.mean) == pytest.approx(solve_reference(closed).values, abs=1e-6)


def test_an_operator_that_cannot_be_measured_is_refused():
    chain = " + ".join(f"X{q} X{q + 1} + Z{q}" for q in range(7))
    with pytest.raises(qn.InputError, match="one Pauli letter on each qubit"):
        qn.compile(qn.Model("Z0", baths=bath(chain), initial=["0"] * 8, times=[1]), step=0.5)


def test_a_bath_goes_to_the_native_engine_unless_aer_is_asked_for():
    model = ROOT / "tests" / "baths" / "cases" / "warm-dimer.toml"
    quick = {"step": 50, "trajectories": 2, "json": True}
    words = model, "--no-reference", "--set", "time.points=2", "--set", "time.stop=100"
    assert command("run", *words, **quick).json["settings"]["backend"] == "native"
    assert command("run", *words, backend="aer", **quick).json["settings"]["backend"] == "aer"
    swept = command("sweep", *words, "--set", "bath.0.reorganization=10,20", **quick).json
    assert [each["settings"]["backend"] for each in swept["results"]] == ["native"] * 2
