import json
import shlex

import pytest

import qnoise
from qnoise.cli import main
from qnoise.hardware.device.transpiling import transpile_for
from tests.hardware.models import dimer_file, line_device

PROMISED = {"qubits", "encoding", "formula", "step", "two_qubit_gates", "two_qubit_depth"}
PROMISED |= {"executions", "jobs", "qpu_seconds", "run_options"}


@pytest.fixture
def dimer(tmp_path):
    return str(dimer_file(tmp_path))


@pytest.mark.parametrize("backend", ["aer", "native", "fake_manila"])
def test_run_options_give_the_estimated_circuits_on_a_simulator(dimer, backend, capsys):
    assert (
        main(["estimate", dimer, "--backend", backend, "--tolerance", "0.01", "--shots", "8", "--json"]) == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert found.keys() >= PROMISED and found["bias"] <= 0.01
    assert found["executions"] == 3 * 1000 * 8
    assert (found["jobs"], found["qpu_seconds"] > 0) == (
        (1, True) if backend == "fake_manila" else (0, False)
    )

    assert (
        main(["run", dimer, "--backend", "native", "--trajectories", "16", *found["run_options"], "--json"])
        == 0
    )
    compiled = json.loads(capsys.readouterr().out)["details"]["compiled"]
    assert compiled == {key: found[key] for key in compiled}

    assert main(["estimate", dimer, "--backend", backend, "--tolerance", "0.01"]) == 0
    assert shlex.join(found["run_options"]) in capsys.readouterr().out


def test_gates_are_those_of_the_transpiled_circuit(dimer):
    settings = {"backend": line_device(), "encoding": "one-hot", "step": 0.1}
    circuit = transpile_for(qnoise.compile(dimer, **settings), settings["backend"])
    assert qnoise.estimate(dimer, **settings)["two_qubit_gates"] == circuit.count_ops()["cz"] > 0


def test_the_deepest_circuit_is_quoted_even_if_it_is_not_the_last(dimer, monkeypatch):
    settings = {"backend": "fake_manila", "encoding": "one-hot", "step": 0.1}
    in_order = qnoise.estimate(dimer, **settings)
    monkeypatch.setattr(
        "qnoise.hardware.planning.planner.transpile_for",
        lambda program, backend, time, basis: transpile_for(program, backend, [0, 2, 1][time], basis),
    )
    swapped = qnoise.estimate(dimer, **settings)
    assert all(swapped[key] == in_order[key] for key in ("two_qubit_gates", "two_qubit_depth", "fidelity"))


def test_a_circuit_too_deep_to_show_anything_is_warned_of(dimer):
    settings = {"backend": "fake_manila", "encoding": "one-hot", "formula": "lie"}
    assert not qnoise.estimate(dimer, step=0.1, **settings)["warnings"]
    with pytest.warns(qnoise.QnoiseWarning, match="From t = 0.6 .* too deep"):
        assert qnoise.estimate(dimer, step=0.005, **settings)["fidelity"] < 0.2


def test_the_devices_own_repetition_delay_is_used(dimer):
    found = qnoise.estimate(dimer, backend="fake_miami", step=0.3, trajectories=100, shots=1000)
    assert found["qpu_seconds"] == pytest.approx(2 + 300 * (0.005 + 1000 * 4e-3), rel=0.01)


def test_twirling_costs_more_payload(dimer):
    settings = {"backend": "fake_manila", "encoding": "one-hot", "step": 0.1, "trajectories": 10}
    plain, twirled = (qnoise.estimate(dimer, twirling=each, **settings) for each in (False, True))
    assert twirled["payload_bytes"] > 3 * plain["payload_bytes"]


def test_the_papers_error_bar_on_example_4_takes_under_a_twentieth_of_its_executions():
    settings = {"backend": line_device(), "seed": 1, "step": 0.2, "formula": "strang"}
    paper = qnoise.run("spin-tumbling", **settings | {"backend": "native"}, trajectories=1000, shots=1024)
    target = max(curve.max() for curve in paper.stderr.values())
    result = qnoise.run("spin-tumbling", target_error=target, **settings)
    assert result.trajectories * result.settings["shots"] < 1000 * 1024 / 20
    assert max(curve.max() for curve in result.stderr.values()) == pytest.approx(target, rel=0.1)


def test_a_solver_has_no_estimate(dimer, capsys):
    assert main(["estimate", dimer, "--method", "sse"]) == 2
    assert "only circuits" in capsys.readouterr().err
