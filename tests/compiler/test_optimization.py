from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeFez

import qnoise as qn
from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.accuracy.goal import Goal
from qnoise.compiler import compile_model
from qnoise.compiler.encodings.named import make_encoding
from qnoise.compiler.formulas.named import arrangements, make_formula
from qnoise.compiler.optimization.candidate import Candidate
from qnoise.compiler.optimization.parity_ladder import parity_ladder
from qnoise.compiler.optimization.sharpening import sharpened
from qnoise.hardware.device.transpiling import routed_cost, transpile_for, two_qubit_cost
from qnoise.ir.assembly import assemble
from qnoise.ir.emit.elementary import count_cx
from qnoise.ir.executor import Executor
from qnoise.ir.gates import Block
from qnoise.ir.space import Space
from qnoise.physics.noise.streams import Stream
from qnoise.simulators.aer import AerEngine
from tests.compiler.models import chain, random_model, values_in_qiskit

CASES = Path(__file__).parents[1] / "cases"
fez = cache(FakeFez)


@pytest.mark.parametrize(("case", "baseline"), [("gates-fmo", 126), ("gates-chain", 236), ("gates-ring", 23)])
def test_fewer_gates_than_qiskits_best_route_within_the_tolerance(case, baseline):
    model = qn.load(CASES / f"{case}.toml")
    program = compile_model(model, tolerance=0.01, optimize="gates", routed_cost=routed_cost(fez()))
    assert two_qubit_cost(transpile_for(program, fez()))[0] < 0.7 * baseline
    assert program.bias.largest <= 0.01

    settings = dict(zip(*[iter(program.options())] * 2, strict=True))
    keywords = {
        flag[2:]: float(value) if flag == "--tolerance" else value for flag, value in settings.items()
    }
    again = compile_model(model, **keywords)
    assert all(again.gates(time) == program.gates(time) for time in range(len(model.times)))

    result = qn.run(model, backend="native", trajectories=40_000, seed=1, reference=False, **keywords)
    answers = np.genfromtxt(CASES / f"{case}.csv", delimiter=",", names=True)
    for name, bias in zip(model.observables, program.bias.values.T, strict=True):
        assert (abs(abs(result.mean[name] - answers[name]) - bias) <= 5 * result.stderr[name] + 1e-4).all()


SITES = qn.White("sites", rate=1)


@pytest.mark.parametrize(
    ("model", "encoding", "formula"),
    [
        (random_model(1, levels=5, noise=SITES, initial=2, observables=None), "one-hot", "exact"),
        (random_model(1, levels=4, noise=SITES, initial=2, observables=None), "binary", "flips"),
        (random_model(1, levels=4, noise=SITES, initial=1, observables=None), "binary", "lie"),
        (random_model(2, levels=3), "binary", "exact"),
        (random_model(3, levels=6, noise=SITES, initial=5, observables={"P": "P1"}), "binary", "exact"),
        (random_model(3, levels=3, initial=0, jumps=qn.Jump("|0><2|", rate=1)), "binary", "exact"),
        (random_model(3, levels=2, observables=None, jumps=qn.Jump("|0><1|", rate=1)), "binary", "exact"),
        (random_model(4, levels=3, initial=np.diag([0.5, 0.3, 0.2])), "one-hot", "strang"),
        (chain(6, initial=list("111000"), observables={"N": "N0", "XX": "X2*X3"}), "qubits", "strang"),
    ],
)
def test_light_cones_and_resynthesis_change_no_trajectory(model, encoding, formula):
    template = compile_model(model, step=0.5, encoding=encoding.replace("qubits", "auto"), formula=formula)
    for product in arrangements(make_formula(make_encoding(model, encoding), formula)):
        candidate = Candidate(CircuitSearch(product, Goal(0.01, 0.5)))
        circuits = [candidate.search.for_time(2, 1), candidate.optimized(2)]
        circuits, angle_map = assemble(product, circuits)
        found = []
        for circuit in circuits:
            early = replace(circuit, readouts=(circuit.readouts[0]._replace(time=0),))
            program = replace(template, circuits=(early,), angle_map=angle_map, times=model.times[:1])
            found.append(AerEngine(program, Stream(1), None).sample(0, 3, 1).values)
        assert found[1] == pytest.approx(found[0], abs=1e-9)
        assert candidate.cost(circuits[1]) < candidate.cost(circuits[0])


def test_a_local_observable_needs_only_its_own_light_cone():
    model = chain(60, stop=0.4, observables={"N": "N30"})
    whole, pruned = (qn.compile(model, step=0.2, optimize=goal) for goal in ("simulation", "gates"))
    assert count_cx(pruned.gates()) < count_cx(whole.gates()) / 8


def test_without_noise_the_circuit_is_still_the_whole_propagator():
    model = random_model(1, levels=5, noise=[], initial=0, observables=None, times=[3.0])
    program = qn.compile(model, step=3.0, encoding="one-hot", formula="exact", optimize="gates")
    assert count_cx(program.gates()) > 2 * 4
    expected = [qn.solve(model).mean[name][0] for name in model.observables]
    assert values_in_qiskit(program, 0, np.empty(0)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        (qn.OU("sites", sigma=1, tau=1), "steady white noise"),
        (qn.White(["P0", "2*P1", "P2", "P3"], rate=1), "correlated"),
        (qn.White("|0><3| + |3><0|", rate=1), "not diagonal"),
    ],
)
def test_flips_are_refused_where_they_would_change_the_mean(noise, cause):
    with pytest.raises(qn.InputError, match=cause):
        qn.compile(random_model(1, levels=4, noise=noise), formula="flips")


def test_broken_couplers_are_not_used():
    backend = fez()
    circuit = transpile_for(qn.compile(chain(90), step=1.0), backend)
    pairs = {
        tuple(circuit.find_bit(q).index for q in step.qubits) for step in circuit.data if step.name == "cz"
    }
    assert len(pairs) >= 89
    assert any(properties.error == 1 for properties in backend.target["cz"].values())
    assert all(backend.target["cz"][pair].error < 1 for pair in pairs)


def fmo(noise):
    hamiltonian, units = np.loadtxt(CASES / "fmo.dat"), {"energy": "cm-1", "time": "ps"}
    return qn.Model(hamiltonian, noise, initial=0, times=[0.5], units=units)


def test_unequal_rates_cost_three_gates_a_step():
    model = fmo([qn.White(f"P{site}", rate=rate) for site, rate in enumerate(np.linspace(9, 11, 7))])
    settings = {"tolerance": 0.01, "optimize": "gates", "encoding": "binary"}
    assert two_qubit_cost(transpile_for(qn.compile(model, **settings), fez()))[0] <= 90
    result = qn.run(model, backend="native", trajectories=40_000, seed=1, **settings)
    for name, bias in result.bias.items():
        assert abs(result.mean[name] - result.reference[name]) == pytest.approx(
            bias, abs=5 * result.stderr[name][0]
        )


@pytest.mark.parametrize(("levels", "most_cx"), [(5, 2), (7, 3), (8, 5), (12, 10), (16, 14)])
def test_a_parity_ladder_gives_each_level_its_phase(levels, most_cx):
    formula = make_formula(make_encoding(random_model(1, levels=levels, noise=SITES), "binary"), "exact")
    closed, qubits = formula.terms[-1].coupling, formula.encoding.width
    ladder, relabelling = parity_ladder(closed, qubits, levels)
    assert len(relabelling) <= most_cx and all(abs(np.subtract(*cx.qubits)) == 1 for cx in relabelling)
    integrals, found = np.random.default_rng(0).normal(size=levels), []
    for coupling, undoing in (closed, ()), (ladder, relabelling[::-1]):
        angles = np.bincount(coupling.columns, coupling.weights * integrals[coupling.sources], 2**qubits)
        block, start = Block(coupling.block.gates + undoing), np.ones((2**qubits, 1), dtype=complex)
        found.append(Executor(Space(qubits)).evolve(block, start, angles[:, None])[:levels, 0])
    assert found[1] / found[1][0] == pytest.approx(found[0] / found[0][0])


def test_sharpened_angles_lower_the_bias_of_coloured_noise():
    model = qn.Model([[0, 1], [1, 6]], qn.OU("P0", sigma=2, tau=0.3), initial=0, times=[6.0])
    plain = make_formula(make_encoding(model, "binary"), "exact")
    before, after = (
        CircuitSearch(each, Goal(0.01, 0.3)).choice((0,)).bias.largest for each in (plain, *sharpened(plain))
    )
    assert after < before / 2
